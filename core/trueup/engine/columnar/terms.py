"""Takes from a partition what a total over all entities needs of it: each entity's value in each period."""

from typing import Final

import attrs
import polars as pl

from trueup.engine.columnar.missing import explain_missing
from trueup.engine.columnar.partition import Evaluation, cents_of
from trueup.engine.results import OnMissing
from trueup.engine.span import Span
from trueup.formula import exact
from trueup.formula.allocation import Share, names_in_order
from trueup.formula.grains import ENTITY
from trueup.formula.market_totals import EVERY_GROUP, MarketNode, as_columns, groups_of

_NO_CAUSES: Final = pl.DataFrame(schema={"tag": pl.UInt32, "cause": pl.String, "lacks_input": pl.Boolean})


def terms_of(node: MarketNode, evaluation: Evaluation, span: Span) -> pl.DataFrame:
    """The rows on the evaluation's days, with the keys of a line and the columns of `SUMMARY`."""
    ev, grid, term = evaluation.ev, evaluation.grid, node.terms[-1]
    size, rows = ev.size(node.grain), exact.true_rows(evaluation.in_span)
    groups = groups_of(grid.entities, node.by)[ev.coarse_rows(node.grain, ENTITY)]
    columns = {"start": grid.starts(node.grain), "group": groups, **as_columns(ev.exact(term), size)}
    causes = _NO_CAUSES
    if isinstance(node, Share):  # the total of its weights has the causes
        columns |= {"cents": cents_of(ev, node.terms[0]), "name": names_in_order(ev, node)}
    elif (missing := rows.filter(ev.missing(term)[rows])).len():
        causes, _ = explain_missing(attrs.evolve(evaluation, node=term), span, missing, OnMissing.KEEP_GOING)
    found = evaluation.line_keys(rows).hstack(pl.DataFrame(columns)[rows]).with_columns(tag=rows)
    found = found.join(causes, on="tag", how="left", maintain_order="left").drop("tag")
    is_blank = pl.col("group") == EVERY_GROUP
    blank = f"{grid.name} " + pl.col("entity") + f" has no {' or '.join(node.by)}, by which it is added up"
    return found.with_columns(
        units=pl.when(~is_blank).then("units"),
        cause=pl.when(is_blank).then(blank).otherwise("cause"),
        lacks_input=pl.when(is_blank).then(True).otherwise("lacks_input"),
    )
