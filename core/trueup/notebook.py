"""Short HTML tables, which is how results show in Jupyter."""

import html
from collections.abc import Iterable
from decimal import Decimal

import polars as pl

SHOWN_ROWS = 15
SHOWN_NOTES = 5


def html_table(title: str, rows: pl.DataFrame, notes: Iterable[str] = ()) -> str:
    """A title, the first few rows, and the first few notes. All text is escaped."""
    shown, notes = rows.head(SHOWN_ROWS), list(notes)
    header = "".join(f"<th>{html.escape(name)}</th>" for name in shown.columns)
    body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in shown.iter_rows())
    after = [f"… and {rows.height - shown.height:,} more rows"] if rows.height > shown.height else []
    after += notes[:SHOWN_NOTES]
    if len(notes) > SHOWN_NOTES:
        after.append(f"… and {len(notes) - SHOWN_NOTES:,} more notes")
    table = f"<table><thead><tr>{header}</tr></thead><tbody>{body}</tbody></table>" if rows.height else ""
    return f"<p><strong>{_text(title)}</strong></p>{table}" + "".join(f"<p>{_text(note)}</p>" for note in after)


def _text(text: str) -> str:
    """Jupyter would take the text between two dollar signs for mathematics, unless each stands in its own element."""
    return html.escape(text).replace("$", "<span>$</span>")


def _cell(value: object) -> str:
    if isinstance(value, Decimal | int) and not isinstance(value, bool):
        return f'<td style="text-align: right">{value:,}</td>'
    return f'<td style="text-align: left">{"" if value is None else _text(str(value))}</td>'
