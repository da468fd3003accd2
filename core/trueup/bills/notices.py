"""What a reconciliation says of how the statement's rows were taken, and of the lines that are in doubt."""

from collections.abc import Iterator, Mapping

import polars as pl

from trueup.bills.codes import CodeBook
from trueup.bills.levels import PLACE, overlapping
from trueup.errors import Problem, counted

_MOST_LISTED = 5


def _listed(names: pl.Series) -> str:
    distinct = names.unique().sort()
    more = f" and {distinct.len() - _MOST_LISTED:,} more" if distinct.len() > _MOST_LISTED else ""
    return ", ".join(distinct.head(_MOST_LISTED)) + more


def rows_added_up(billed: pl.DataFrame) -> Iterator[str]:
    """Rows with the same code and place, after each has the place at which it is checked."""
    key = [*PLACE, "bill_code"]
    split = billed.filter(pl.len().over(key) > 1).sort("file", "row")
    if split.is_empty():
        return
    first = split.join(split.head(1), on=key, how="semi", nulls_equal=True, maintain_order="left").head(2)
    example = " and ".join(dict.fromkeys(f"{file}, line {row}" for file, row in first["file", "row"].rows()))
    text = (
        f"The statement splits {counted(split.n_unique(key), 'line')} into {split.height:,} rows, which were added up "
        f"(under {_listed(split['bill_code'])}; first at {example})"
    )
    if repeats := split.height - split.n_unique([*key, "billed"]):
        text += f". Those with the same amount as another, {repeats:,} in all, were counted too: remove any copies"
    yield text


def billed_twice(known: Mapping[str, pl.DataFrame], book: CodeBook) -> Iterator[Problem]:
    """Lines that are billed under a settlement's name and, for the same period, under one of its codes."""
    for code, coded in known.items():
        meaning = book.meanings[code]
        for name in meaning.settlements:
            if meaning.step or name == code or name not in known:
                continue
            periods = known[name].partition_by("period")
            twice = pl.concat(
                rows.filter(overlapping(rows, coded.filter(period=rows["period"][0]))) for rows in periods
            ).sort("file", "row")
            if twice.height:
                cause = f"bills under {name} what the statement also bills under {code}"
                fix = "If both were paid or charged, give both rows one code. If not, remove one."
                yield Problem(cause, fix, twice["file"][0], twice["row"][0], more=twice.height - 1)


def days_taken_as_months(billed: pl.DataFrame) -> Iterator[str]:
    """`billed` has the rows of monthly codes, as the statement dates them."""
    if (dated := billed.filter(pl.col("period") != "month")).height:
        yield (
            f"The run settles {_listed(dated['bill_code'])} by the month, so a row that is dated by a day was compared "
            "with the whole of its month"
        )


def lines_in_doubt(lines: pl.DataFrame) -> Iterator[str]:
    """A sentence for each doubt about lines that were compared."""
    doubts = lines.drop_nulls("doubt").sort("doubt").partition_by("doubt")
    for rows in doubts:
        days = rows["operating_day"].cast(pl.String)
        when = rows.select(pl.when(period="month").then(days.str.head(7)).otherwise(days)).to_series()
        yield (
            f"Take care with {counted(rows.height, 'line')} of {_listed(rows['bill_code'])} ({_listed(when)}): "
            f"{rows['doubt'][0]}"
        )


def participants_not_billed(billed: pl.DataFrame, missing: pl.DataFrame) -> Iterator[str]:
    """`missing` has the lines that the statement lacks."""
    if billed["participant"].has_nulls():
        return
    if (others := missing.drop_nulls("participant").join(billed, on="participant", how="anti")).height:
        yield (
            f"The statement has no row for {_listed(others['participant'])}, whose lines count as missing from it. "
            "If it is not their bill, settle without them"
        )
