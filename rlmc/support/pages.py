"""Build a self-contained HTML page, which loads no other file and runs no script."""

from html import escape

_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222;
  max-width: 52em; margin: 2em auto; padding: 0 1em }}
table {{ border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }}
th, td {{ padding: .25em .8em; border-bottom: 1px solid #ddd;
  text-align: right; vertical-align: top }}
img {{ max-width: 100% }}
</style></head><body>
<h1>{title}</h1>
{body}
</body></html>
"""


def page(title: str, blocks: list[str]) -> str:
    """Return the whole page. `title` is plain text and is escaped, while `blocks` are HTML."""
    return _PAGE.format(title=escape(title), body="\n".join(blocks))


def image(png_in_base64: str, description: str = "Plot") -> str:
    """Return an `<img>` tag that embeds the picture, with `description` as its alternative text."""
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{png_in_base64}">'
