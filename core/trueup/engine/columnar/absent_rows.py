"""Names the table rows that a grid's entities and periods looked for, and did not find."""

from collections.abc import Iterator

import polars as pl

from trueup.engine.columnar.grid import PeriodGrid
from trueup.engine.missing_inputs import AbsentRows, MissingKind
from trueup.formula.grains import ENTITY, INTERVAL, Binding, Grain


def absent_rows(
    grid: PeriodGrid, binding: Binding, rows: pl.Series
) -> Iterator[tuple[pl.Series, MissingKind, pl.DataFrame]]:
    """For rows of a lookup that match no table row: which of them have a kind of missing input, and the missing input
    of each.

    A row is not found either if the entity has a blank where it should say which, as for its location.
    """
    entity, left = grid.spec.entity, pl.repeat(True, rows.len(), eager=True)
    owners = rows if binding.period is ENTITY else grid.periods(binding.period)["entity"][rows]
    for _, attribute in binding.matched if entity.register else ():
        is_blank = grid.entities[attribute].is_null()[owners] & left
        if entity.register and is_blank.any():
            table, doc = entity.register.name, entity.register.by_name[attribute].doc
            fix = f"Fill in {attribute} in {table}. {doc}".strip()
            kind = MissingKind(table=table, fix=fix, file=grid.store.only_file(table), column=attribute)
            missing_inputs = extents(grid, None, rows.filter(is_blank)).with_columns(
                subject=f"{entity.name} " + grid.entities[entity.name][owners.filter(is_blank)],
                remark=pl.lit(f" has no {attribute}, by which its rows in {binding.table.name} are found"),
            )
            yield is_blank, kind, missing_inputs
            left &= ~is_blank
    if left.any():
        yield left, *_rows_lacking(grid, binding, rows.filter(left))


def _rows_lacking(grid: PeriodGrid, binding: Binding, rows: pl.Series) -> tuple[MissingKind, pl.DataFrame]:
    table, period, store = binding.table, binding.period, grid.store
    omissions = [omission for omission in store.contents.omissions if omission[0] == table.name]
    if not store.has(table):
        remark = f": {omissions[0][3]}" if omissions else ""
        missing_inputs = extents(grid, None, rows).with_columns(
            subject=pl.lit(f"there is no {table.name} table"), remark=pl.lit(remark)
        )
        return MissingKind(table=table.name, fix=f"Add {table.name} to the inputs."), missing_inputs
    keys = [f"{column} " + pl.col(attribute).fill_null("") for column, attribute in binding.matched]
    keys += [pl.lit(f"{column} {value}") for column, value in binding.lookup.where]
    subjects = grid.entities.with_columns(_subject=pl.concat_str(keys or pl.lit(""), separator=", "))["_subject"]
    remarks = pl.lit("")
    if period is ENTITY:
        missing_inputs = extents(grid, None, rows).with_columns(subject=subjects[rows])
    else:
        missing_inputs = extents(grid, period, rows).with_columns(
            subject=subjects[grid.periods(period)["entity"][rows]]
        )
        for _, first, last, why in omissions:
            inside = pl.col("start").is_between(first, last, closed="left")
            remarks = pl.when(inside).then(pl.lit(f": {why}")).otherwise(remarks)
    if period is INTERVAL:
        missing_inputs = missing_inputs.with_columns(step=pl.when(~grid.periods(INTERVAL)["blank"][rows]).then("step"))
    kind = AbsentRows(
        table=table.name,
        fix=f"Add the missing rows to {table.name}.",
        file=store.only_file(table.name),
        period=period.name if table.time else "",
        time=table.time.name if table.time else "",
    )
    return kind, missing_inputs.with_columns(remark=remarks)


def extents(grid: PeriodGrid, period: Grain | None, rows: pl.Series) -> pl.DataFrame:
    """The `start`, `end` and `step` of some periods. With no period, they are the same for all the rows."""
    if period is None:
        start = pl.zeros(rows.len(), dtype=pl.Int64, eager=True)
        end = start + 1
    else:
        start, end = grid.starts(period)[rows], grid.ends(period)[rows]
    return pl.DataFrame({"start": start, "end": end, "step": end - start})
