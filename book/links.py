"""Checks that a built site's links and anchors exist, and that it loads nothing from elsewhere."""

from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    """A page's anchors, and the addresses in it, each with its tag."""

    def __init__(self, file: Path) -> None:
        super().__init__()
        self.anchors: set[str] = set()
        self.addresses: list[tuple[str, str]] = []
        self.feed(file.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if value and name == "id":
                self.anchors.add(value)
            elif value and name in ("href", "src"):
                self.addresses.append((tag, value))


def faults(site: Path) -> list[str]:
    """One line for each address that fails. Links to other sites are not followed."""
    site = site.resolve()
    pages = {file: _Page(file) for file in sorted(site.rglob("*.html"))}
    found = []
    for file, page in pages.items():
        for tag, address in page.addresses:
            url = urlsplit(address)
            target = (file.parent / unquote(url.path)).resolve() if url.path else file
            if url.scheme or url.netloc:
                if tag == "a" or url.scheme == "data":
                    continue
                fault = "is loaded from outside the site"
            elif not (target.is_file() and target.is_relative_to(site)):
                fault = "is no file of the site"
            elif url.fragment and target in pages:
                if unquote(url.fragment) in pages[target].anchors:
                    continue
                fault = "names no anchor"
            else:
                continue
            found.append(f"{file.relative_to(site).as_posix()}: {address} {fault}")
    return found
