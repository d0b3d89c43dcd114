"""Checks that a built site's links and anchors exist, and that it loads nothing from elsewhere."""

from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    """The anchors of an HTML page, and the addresses that it refers to, each with its tag."""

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
    """Return a line for each broken address in the site. Links to other sites are not followed."""
    site = site.resolve()
    pages = {file: _Page(file) for file in sorted(site.rglob("*.html"))}
    found = []
    for file, page in pages.items():
        for tag, address in page.addresses:
            if fault := _fault(tag, address, file, site, pages):
                found.append(f"{file.relative_to(site).as_posix()}: {address} {fault}")
    return found


def _fault(tag: str, address: str, file: Path, site: Path, pages: dict[Path, _Page]) -> str | None:
    """Say what is wrong with an address in the page `file`, or return None if nothing is."""
    url = urlsplit(address)
    if url.scheme or url.netloc:
        is_allowed = tag == "a" or url.scheme == "data"
        return None if is_allowed else "is loaded from outside the site"
    target = (file.parent / unquote(url.path)).resolve() if url.path else file
    if not (target.is_file() and target.is_relative_to(site)):
        return "is no file of the site"
    if url.fragment and target in pages and unquote(url.fragment) not in pages[target].anchors:
        return "names no anchor"
    return None
