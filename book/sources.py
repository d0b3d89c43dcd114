"""Copies the pages, and the files they link to, into a folder laid out like the repository."""

import fnmatch
import json
import posixpath
import re
import shutil
from functools import partial
from pathlib import Path

import yaml

from book import citations, notebooks, reference

CONTENTS = Path(__file__).with_name("contents.yaml")
EXECUTED = "outputs/executed"
# Code is matched first, so that `f[0](x)` is not taken for a link.
LINK = re.compile(r"(`+).+?\1|\]\((?P<path>[^)#:\s]+)(?=[#)])", re.DOTALL)
# Outside the notebooks, a dollar sign is money.
NO_MATHEMATICS = "---\nmyst:\n  enable_extensions: []\n---\n"


def gather(root: Path, source: Path) -> None:
    """Fill the folder `source` with the pages and files of the repository in `root`, for Sphinx."""
    executed = [f"{EXECUTED}/{path.name}" for path in sorted(root.glob("notebooks/*.ipynb"))]
    if missing := [name for name in executed if not (root / name).is_file()]:
        raise FileNotFoundError(
            f"The book shows the executed notebooks, and these are missing: {', '.join(missing)}. "
            "Restore them from git, or run `make study`."
        )
    manual = [f"docs/{path.name}" for path in root.glob("docs/*.md")]
    pages = reference.pages()
    for name in ["README.md", "outputs/README.md", *manual]:
        text = (root / name).read_text(encoding="utf-8")
        pages[_place(name)] = NO_MATHEMATICS + _relinked(text, name, root, source)
    for name in executed:
        notebook = json.loads((root / name).read_text(encoding="utf-8"))
        rewrite = partial(_relinked, page=name, root=root, source=source)
        pages[name] = json.dumps(notebooks.as_page(notebook, rewrite))
    pages[citations.PAGE] += citations.DIRECTIVE
    pages["index.md"] += _contents(sorted(pages))
    for name, text in pages.items():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_text(text, encoding="utf-8")


def _place(name: str) -> str:
    """Return the path in the book of a file of the repository."""
    return "index.md" if name == "README.md" else re.sub("^notebooks/", f"{EXECUTED}/", name)


def _relinked(text: str, page: str, root: Path, source: Path) -> str:
    """Return a page's Markdown with its links and citations rewritten for the book.

    Any linked file that is not itself a page is copied into `source`.
    """
    folder = posixpath.dirname(page)

    def relink(match: re.Match[str]) -> str:
        if not match["path"]:
            return match[0]
        name = posixpath.normpath(posixpath.join(folder, match["path"]))
        if name.startswith(("../", "/")) or not (root / name).is_file():
            raise FileNotFoundError(f"{page} links to {match['path']}, which is no file here.")
        if not name.endswith((".md", ".ipynb")):
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(root / name, source / name)
        return "](" + posixpath.relpath(f"/{_place(name)}", f"/{folder}")

    return LINK.sub(relink, citations.as_roles(text, page))


def _contents(pages: list[str]) -> str:
    """Return the directives for the start page that list the chapters in the side bar."""
    text, listed = "", set()
    for caption, patterns in yaml.safe_load(CONTENTS.read_text(encoding="utf-8")).items():
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n"
        for pattern in patterns:
            found = fnmatch.filter(pages, pattern)
            if not found:
                raise FileNotFoundError(f"book/{CONTENTS.name} lists {pattern}, which is no page.")
            text += "".join(f"{page}\n" for page in found if page not in listed)
            listed.update(found)
        text += "```\n"
    return text
