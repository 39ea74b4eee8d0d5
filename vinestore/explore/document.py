"""Sections as one HTML file that needs no network and runs no script."""

import html
import os
from collections.abc import Mapping
from pathlib import Path

from vinestore.errors import InputError
from vinestore.explore.page import Section, escape

# The page may load nothing and run nothing, whatever a name in it says.
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { margin-bottom: 0 }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; break-after: avoid }
p { max-width: 50rem }
p[role=alert] { background: #fdf1e8 }
nav { margin: 1rem 0 } nav a { color: #0072b2; margin-right: 1em; white-space: nowrap }
img { display: block; max-width: 100%; margin: 1rem 0 }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: 0.2rem 0.7rem; vertical-align: top }
th { border-bottom: 1px solid #767676 } tbody tr:nth-child(even) { background: #f5f5f5 }
"""


def document(title: str, about: str, chapters: Mapping[str, Section]) -> str:
    """The whole page, with its pictures inside it. `about` stands below the title."""
    anchors = {name: html.escape(name.lower().replace(" ", "-")) for name in chapters}
    links = " ".join(f'<a href="#{anchor}">{escape(name)}</a>' for name, anchor in anchors.items())
    body = "\n".join(
        f'<h2 id="{anchors[name]}">{escape(name)}</h2>\n{section.html()}'
        for name, section in chapters.items()
    )
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{html.escape(title)} · vinestore</title>
<style>{CSS}</style>
</head>
<body>
<h1>{escape(title)}</h1>
<p>{escape(about)}</p>
<nav>{links}</nav>
{body}
</body>
</html>
"""


def write_document(path: str | os.PathLike[str], page: str) -> Path:
    """Save `page` as `path`, whole or not at all, and return that path."""
    path = Path(path)
    partial = path.parent / f".report.{os.getpid()}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_text(page, encoding="utf-8", errors="backslashreplace")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"the report's path must be a file that can be written; got {path} ({error.strerror})"
        ) from error
    return path
