"""Chooses the lines whose calculations a page holds, and packs those so that the script unpacks only a few at a
time."""

import attrs
import polars as pl

from trueup.explain.brief_batch import BriefBatch
from trueup.reports.content import ReportContent
from trueup.reports.page_lines import PageLines, pack
from trueup.reports.text import escape_controls

ALL_LINES = 2_000
"""A report of no more lines than this has the calculation of each."""
MOST_QUERIED = 20_000
MOST_CHANGED = 5_000
MOST_OF_A_PART = 300
"""For a report that cannot even list its lines.

Their calculations lie far apart in its inputs, so each costs far more.
"""
PER_SETTLEMENT = 3
PER_CHUNK = 200
DESIGNS_AT_ONCE = 10
"""The values of all their steps are in memory together."""


@attrs.frozen
class PageCalculations:
    """`packed` has the `rows` that have a calculation, in order; `chunks` have their texts, `PER_CHUNK` to each."""

    packed: str
    chunks: list[str]
    extent: str


def page_calculations(lines: PageLines, most_bytes: int) -> PageCalculations:
    """The calculations that people most ask for, as many as fit."""
    content = lines.content
    rows = _with_reasons(content, lines.listed.with_row_index("row"))
    chosen = _chosen(rows, is_part=bool(lines.left_out))
    texts = _texts(content, chosen)
    kept = chosen["row"].to_list()
    while True:
        in_order = sorted(kept)
        chunks = [pack([texts[row] for row in in_order[at : at + PER_CHUNK]]) for at in range(0, len(kept), PER_CHUNK)]
        packed = pack({"rows": in_order, "perChunk": PER_CHUNK})
        size = len(packed) + sum(map(len, chunks))
        if size <= most_bytes or len(kept) <= PER_CHUNK:
            return PageCalculations(packed, chunks, _extent(content, rows, kept))
        kept = kept[: max(len(kept) * most_bytes * 9 // (size * 10), PER_CHUNK)]


def _with_reasons(content: ReportContent, rows: pl.DataFrame) -> pl.DataFrame:
    """The lines that can be worked, largest first, with whether each `is_queried`, `is_changed` and `leads`."""
    queried = [name for name, settlement in content.registry.settlements.items() if settlement.often_queried]
    ranked = rows.filter(content.has_calculation).sort(-pl.col(content.measure).abs(), "row", nulls_last=True)
    return ranked.with_columns(
        is_queried=pl.col("settlement").str.split("+").list.first().is_in(queried),
        is_changed=content.is_changed,
        leads=pl.int_range(pl.len()).over("settlement") < PER_SETTLEMENT,
    )


def _chosen(rows: pl.DataFrame, *, is_part: bool) -> pl.DataFrame:
    """The lines to work, the most wanted first."""
    queried, changed = pl.col("is_queried"), pl.col("is_changed")
    wanted = rows.sort("leads", queried & changed, changed, queried, descending=True, maintain_order=True)
    if is_part:
        return wanted.head(MOST_OF_A_PART)
    if rows.height <= ALL_LINES:
        return wanted
    other_changes = changed & ~queried
    fits = (queried & (queried.cum_sum() <= MOST_QUERIED)) | (other_changes & (other_changes.cum_sum() <= MOST_CHANGED))
    return wanted.filter(pl.col("leads") | fits)


def _texts(content: ReportContent, chosen: pl.DataFrame) -> dict[int, str]:
    """The calculations by row. A line of a diff or a comparison has one for each side."""
    calculations, texts = BriefBatch(), {}
    batch = (pl.col("tariff").rank("dense") - 1) // DESIGNS_AT_ONCE if "tariff" in chosen else pl.lit(0)
    for rows in chosen.with_columns(batch=batch).partition_by("batch"):
        sides = {line["row"]: list(content.lines_behind(line)) for line in rows.iter_rows(named=True)}
        worked = calculations.of_all([line for its_sides in sides.values() for _, line in its_sides])
        for row, its_sides in sides.items():
            text = "\n\n".join(f"{heading}\n{worked[line]}".lstrip("\n") for heading, line in its_sides)
            texts[row] = escape_controls(text)
    return texts


def _extent(content: ReportContent, rows: pl.DataFrame, kept: list[int]) -> str:
    """Which lines have a calculation."""
    without = rows.filter(~pl.col("row").is_in(kept))
    if without.is_empty():
        return ""
    sentences = [f"Of the lines listed, {len(kept):,} of {rows.height:,} come with their calculation."]
    queried = sorted({name.partition("+")[0] for name in rows.filter("is_queried")["settlement"]})
    titles = "; ".join(content.registry.settlements[name].title or name for name in queried)
    for reason, which in (("is_changed", "lines that differ"), ("is_queried", f"lines of these settlements: {titles}")):
        count, lacking = rows.filter(reason).height, without.filter(reason).height
        if count:
            sentences.append(f"Among them are {f'{count - lacking:,} of the' if lacking else 'all'} {count:,} {which}.")
    return " ".join([*sentences, "Whoever has the inputs can get any other from trueup explain."])
