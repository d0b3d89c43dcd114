"""`python -m book` builds the site in build/book/. A warning or a broken link fails it."""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from sphinx.cmd.build import build_main

from book import links, sources

HERE = Path(__file__).parent
SITE = Path("build", "book")


def main() -> None:
    """Build the site in a scratch folder, and replace build/book/ only if it has no faults."""
    root = HERE.parent
    with TemporaryDirectory() as scratch:
        source, html = Path(scratch, "source").resolve(), Path(scratch, "html")
        try:
            sources.gather(root, source)
        except (FileNotFoundError, ValueError) as error:
            sys.exit(str(error))
        options = ["--quiet", "--fail-on-warning", "-c", str(HERE), "-d", f"{scratch}/doctrees"]
        if build_main([*options, str(source), str(html)]):
            sys.exit("The book was not built: Sphinx reported the above.")
        if faults := links.faults(html):
            sys.exit("\n".join([*faults, "The book was not built: it has these broken links."]))
        shutil.rmtree(root / SITE, ignore_errors=True)
        shutil.copytree(html, root / SITE)
    print(f"Open {SITE / 'index.html'} in a browser.")


if __name__ == "__main__":
    main()
