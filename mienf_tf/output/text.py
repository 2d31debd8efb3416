"""Titled lines as plain text or as an HTML table."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence

from mienf_tf.notices import Notice

#: A title and its text.
Line = tuple[str, str]

_ROUTINE = {
    "discrete_column": "labels",
    "rounded_column": "rounded numbers",
    "inflated_column": "common values",
    "tied_columns": "ties",
    "outliers": "outliers",
    "sorted_rows": "sorted rows",
}


def remarks(warnings: Sequence[Notice], notes: Sequence[Notice]) -> list[Line]:
    """Several notes on how columns were read shrink to one line. What was left out never does."""
    routine = [note for note in notes if note.code in _ROUTINE]
    texts: list[str] = list(notes)
    if len(routine) > 1:
        kinds = ", ".join(dict.fromkeys(_ROUTINE[note.code] for note in routine))
        texts = [note for note in notes if note not in routine]
        texts.append(f"Routine handling of {kinds}: see `result.notes`.")
    return [*(("Warning", text) for text in warnings), *(("Note", text) for text in texts)]


def as_text(lines: Sequence[Line]) -> str:
    return "\n".join(
        textwrap.fill(text, 100, initial_indent=f"{title:20}", subsequent_indent=" " * 20)
        for title, text in lines
    )


def as_html(lines: Sequence[Line]) -> str:
    # The classes keep a notebook from typesetting a column name with $ in it.
    rows = "".join(
        f'<tr><th style="text-align:left">{title}</th>'
        f'<td style="text-align:left">{html.escape(text)}</td></tr>'
        for title, text in lines
    )
    return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'
