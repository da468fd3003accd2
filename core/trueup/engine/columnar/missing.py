"""Says why lines on columns are missing: which row is absent or blank, or which step could not be computed.

There may be millions of missing inputs, each needed by many lines. So the missing inputs are found for all the lines at
once, and a line is followed only as far as one cause.
"""

import functools
from collections.abc import Iterator

import attrs
import polars as pl

from trueup.engine.columnar.absent_rows import absent_rows, extents
from trueup.engine.columnar.partition import Evaluation
from trueup.engine.missing_inputs import FaultyLines, MissingKind, MissingRanges, causes_of
from trueup.engine.results import OnMissing
from trueup.engine.span import Span
from trueup.formula.exact import FALSE, true_rows
from trueup.formula.grains import DAY, ENTITY, HOUR, PERIODS, Absent, Binding
from trueup.formula.graph import MissingValue, Node, RowRequest, request_rows
from trueup.formula.inputs import NotSettled, ParameterByDay, RowNode
from trueup.formula.market_totals import MarketNode
from trueup.formula.operators import StepInfo, StepNode, where_true
from trueup.formula.trace import missing_for_each, missing_under, steps_holding, walk
from trueup.registry.settlement import AMOUNT, Variant
from trueup.schema.table import LINE, SOURCE

_CAUSES = pl.Schema({"tag": pl.UInt32, "cause": pl.String})


def explain_missing(
    lines: Evaluation, span: Span, rows: pl.Series, on_missing: OnMissing
) -> tuple[pl.DataFrame, list[MissingRanges]]:
    """Find why some rows of the lines are missing.

    Returns one `cause` and `lacks_input` for each row (`tag`), and the inputs that the user must supply. A line that
    lacks a rate counts as not settled, whatever else it lacks.

    A job that keeps going needs no list of inputs. It lists a gap by day under the cause of its first line, so the
    day's other lines with missing inputs are given that cause too. Any other job needs the inputs, and seldom the
    causes.
    """
    search = _Search(lines, span)
    not_settled = search.not_settled(rows).with_columns(lacks_input=False)
    rows = rows.filter(~rows.is_in(not_settled["tag"].implode()))
    if rows.is_empty():
        return not_settled.sort("tag"), []
    missing_inputs = [] if on_missing is OnMissing.KEEP_GOING else list(search.missing_inputs(rows))
    if any(each.kind.table and each.kind.table not in lines.grid.store.contents.tables for each in missing_inputs):
        causes = search.first_causes(rows)  # the error for a whole table counts the lines with that cause
    elif missing_inputs or search.met_known_missing:
        causes = rows.to_frame("tag").with_columns(cause=pl.lit("an input is missing"))
    else:
        followed = rows
        if lines.node.grain is HOUR:
            followed = rows.filter(lines.ev.coarse_rows(HOUR, DAY)[rows].is_first_distinct())
        of_each = search.first_causes(followed).sort("tag")["cause"][followed.search_sorted(rows, side="right") - 1]
        causes = pl.DataFrame({"tag": rows, "cause": of_each})
    return pl.concat([not_settled, causes.with_columns(lacks_input=True)]).sort("tag"), missing_inputs


def describe_step(span: Span, step: StepInfo) -> str:
    """Name a step and the plugin that defines it, for a message."""
    registry, owner = span.rules.registry, step.owner
    if not isinstance(owner, Variant) or owner not in registry.variants.get(owner.settlement.name, {}).values():
        owner = span.variant
    return f"{registry.origin(owner)}, step {step.name}"


@attrs.frozen
class _Reason:
    """For each of some lines (`tags`), a value that it lacks, in the columns of `RANGES`."""

    kind: MissingKind
    tags: pl.Series
    missing_inputs: pl.DataFrame
    lacks_input: bool

    def causes(self) -> pl.DataFrame:
        return pl.DataFrame({"tag": self.tags, "cause": causes_of(self.kind, self.missing_inputs)})


class _Search:
    """Looks under the lines of one span for what they lack."""

    def __init__(self, lines: Evaluation, span: Span) -> None:
        self.ev, self.grid, self.root, self.span = lines.ev, lines.grid, lines.node, span
        self.met_known_missing = False

    def not_settled(self, rows: pl.Series) -> pl.DataFrame:
        """The lines that lack something which a user may well not have, each with its cause."""

        def may_be_so(node: Node) -> bool:
            if isinstance(node, RowNode):
                return node.binding.lookup.absent is Absent.NOT_SETTLED
            return isinstance(node, ParameterByDay | NotSettled | MarketNode)

        found = [_CAUSES.to_frame()]
        for node, request in missing_for_each(self.ev, self.root, rows, may_be_so):
            found += [reason.causes() for reason in self._reasons(node, request) if not reason.lacks_input]
        return pl.concat(found).unique("tag", keep="first", maintain_order=True)

    def missing_inputs(self, rows: pl.Series) -> Iterator[MissingRanges]:
        """All the missing inputs that these lines need, less the absent rows that an earlier search of the grid has
        named."""
        absent: dict[Binding, pl.Series] = {}
        for node, missing in missing_under(self.ev, self.root, rows):
            wanted = missing
            if isinstance(node, RowNode):  # many cells are read from one row, which is named once
                absent[node.binding] = absent.get(node.binding, FALSE) | (missing & node.absent(self.ev))
                wanted = missing & ~node.absent(self.ev)
            if type(node).missing_values is Node.missing_values or not wanted.any():
                continue
            request = request_rows(true_rows(wanted))
            if not node.grain.within(ENTITY):  # it has no entity or period, so it is named by those of its lines
                ((_, request),) = missing_for_each(self.ev, self.root, rows, node.__eq__)
            yield from (MissingRanges.of(reason.kind, reason.missing_inputs) for reason in self._reasons(node, request))
        for binding, flags in absent.items():
            known = self.grid.missing_named.get(binding, FALSE)
            self.met_known_missing |= (flags & known).any()
            if self.grid.has(binding.table):
                self.grid.missing_named[binding] = known | flags
            if (new := flags & ~known).any():
                yield from (
                    MissingRanges.of(kind, missing_inputs)
                    for _, kind, missing_inputs in absent_rows(self.grid, binding, true_rows(new))
                )

    def first_causes(self, rows: pl.Series) -> pl.DataFrame:
        """One cause for each line. At each node, only the first missing row that a line reads is followed."""
        found, unexplained = [], rows.alias("tag")

        def narrow(node: Node, request: RowRequest) -> RowRequest | None:
            if not self.ev.missing(node).any():
                return None
            request = where_true(self.ev.missing(node), request)
            return request.filter(request["tag"].is_first_distinct() & request["tag"].is_in(unexplained.implode()))

        for node, request in walk(self.ev, self.root, request_rows(rows), narrow):
            for reason in self._reasons(node, request):
                found.append(reason.causes())
                unexplained = unexplained.filter(~unexplained.is_in(reason.tags.implode()))
            if unexplained.is_empty():
                break
        found.append(unexplained.to_frame().with_columns(cause=pl.lit("a value is missing")))
        return pl.concat(found).unique("tag", keep="first")

    def _reasons(self, node: Node, request: RowRequest) -> Iterator[_Reason]:
        """The reasons for some missing rows that arise in the node itself."""
        if isinstance(node, RowNode) and (absent := where_true(node.absent(self.ev), request)).height:
            for which, kind, missing_inputs in absent_rows(self.grid, node.binding, absent["row"]):
                yield _Reason(
                    kind, absent["tag"].filter(which), missing_inputs, node.binding.lookup.absent is Absent.HOLE
                )
            if absent.height == request.height:
                return
        for value in node.missing_values(self.ev, request):
            if value.rows.height:
                kind, missing_inputs = self._missing_of(node, value)
                yield _Reason(kind, value.rows["tag"], missing_inputs, value.lacks_input)

    def _missing_of(self, node: Node, value: MissingValue) -> tuple[MissingKind, pl.DataFrame]:
        """A missing input that names no line of a file gets its plugin, step, entity and period."""
        rows, grid = value.rows, self.grid
        if SOURCE in rows:
            line, one, files = pl.col(LINE).cast(pl.Int64), pl.lit(1, pl.Int64), grid.file_names[rows[SOURCE]]
            missing_inputs = rows.select(subject=files, remark="cause", start=line, end=line + 1, step=one)
            return FaultyLines(table=value.table, fix=value.fix, column=value.column), missing_inputs
        if value.is_shared or not value.lacks_input:
            missing_inputs = extents(grid, None, rows["row"]).with_columns(subject=rows["cause"], remark=pl.lit(""))
            return MissingKind(table="", fix=value.fix), missing_inputs
        grain, at = (node.grain, rows["row"]) if node.grain.within(ENTITY) else (self.root.grain, rows["tag"])
        period = next((coarser for coarser in grain.lineage() if coarser in PERIODS), None)
        name, step = (
            grid.spec.entity.name,
            describe_step(self.span, self._steps.get(node.key, self.span.bound.steps[AMOUNT]).info),
        )
        subjects = (f"{step}, for {name} " + grid.entities[name])[self.ev.coarse_rows(grain, ENTITY)[at]]
        missing_inputs = extents(grid, period, self.ev.coarse_rows(grain, period)[at] if period else at)
        kind = MissingKind(table="", fix=value.fix, period=period.name if period else "")
        return kind, missing_inputs.with_columns(subject=subjects, remark=": " + rows["cause"])

    @functools.cached_property
    def _steps(self) -> dict[bytes, StepNode]:
        return steps_holding(self.span.bound.outputs[0]) | steps_holding(self.root)
