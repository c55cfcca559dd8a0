"""Escaped HTML, for the report and for notebooks."""

import html
from collections.abc import Iterable, Sequence
from typing import Any


def text(content: str, attributes: str = "", tag: str = "p") -> str:
    """Return an element that holds plain text."""
    return f"<{tag}{' ' * bool(attributes)}{attributes}>{html.escape(content)}</{tag}>"


def bullets(lines: Iterable[str]) -> str:
    """Return a list."""
    return f"<ul>{''.join(text(line, tag='li') for line in lines)}</ul>"


def table(rows: Sequence[Sequence[Any]], cell_attributes: str = "") -> str:
    """Return a table under its first row. It scrolls sideways in a narrow window."""
    lines = (
        "".join(text(str(cell), cell_attributes, "td" if at else "th") for cell in row)
        for at, row in enumerate(rows)
    )
    body = "</tr>\n<tr>".join(lines)
    inner = f'<table style="color: inherit"><tr>{body}</tr></table>'
    return f'<div style="overflow-x: auto">{inner}</div>'


def folded(title: str, content: str) -> str:
    """Return content that a click shows."""
    return f"<details>{text(title, tag='summary')}{content}</details>"
