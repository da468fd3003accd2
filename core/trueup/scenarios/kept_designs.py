"""Writes each design of a comparison as the run that settling it alone gives."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import polars as pl

from trueup.engine.execute import ROWS_AT_ONCE, by_days
from trueup.notices import Notice, NoticeKind
from trueup.runs.kept_designs import DESIGN_FILE, copy_inputs, folder_name, write_design
from trueup.runs.manifest import INPUTS
from trueup.scenarios.designs import Design, full_name, value_word
from trueup.scenarios.outcome import PlanResult
from trueup.scenarios.pipeline import SettlementPipeline
from trueup.store.row_buffer import RowBuffer, batches

_SPAN_AND_DAY = "span and day"
_DAYS = 2**24
"""More than the number of any day."""


def folder_names(designs: Sequence[Design]) -> dict[str, str]:
    """The name of each design's run folder."""
    return {design.name: folder_name(number, len(designs), design.name) for number, design in enumerate(designs)}


def write_designs(
    pipeline: SettlementPipeline,
    designs: Sequence[Design],
    results: Mapping[str, PlanResult],
    notices: Mapping[str, list[Notice]],
) -> Path:
    """Build a run for each design, with its own `notices`, and return the folder that holds them all."""
    scratch, baseline = pipeline.scratch.path, designs[0]
    execution, built = results[baseline.name].execution, scratch / "designs"
    lines = _RowsBySpan(execution.lines, scratch / "lines-by-span")
    figures = _RowsBySpan(execution.figures, scratch / "figures-by-span")
    for done, (design, name) in enumerate(zip(designs, folder_names(designs).values(), strict=True)):
        pipeline.progress("Keeping the designs", done, len(designs))
        result, folder = results[design.name], built / name
        copy_inputs(result.store, folder / INPUTS)
        files = pipeline.write_results(folder, result, lines.of(result.spans), figures.of(result.spans))
        values = {parameter: value_word(value) for parameter, value in design.values.items()}
        files[DESIGN_FILE] = write_design(folder, design.name, design.tariff, values, baseline.name)
        pipeline.finish(folder, result, files, [_which_design(design, baseline), *notices[design.name]])
    return built


def _which_design(design: Design, baseline: Design) -> Notice:
    role = "the baseline of a comparison" if design is baseline else f"a design that was compared with {baseline.name}"
    name = design.name if design is baseline else full_name(design.tariff, design.values)
    return Notice(NoticeKind.DESIGN, f"This run is {role}: {name}", design.name)


class _RowsBySpan:
    """All designs' lines or figures, regrouped so that one design's can be had without reading the others'."""

    def __init__(self, by_day: RowBuffer, folder: Path) -> None:
        self._rows = RowBuffer(folder, _SPAN_AND_DAY)
        key = pl.col("span").cast(pl.Int64) * _DAYS + pl.col("operating_day").cast(pl.Int64) % _DAYS
        for rows in by_days(by_day, lambda rows: rows.with_columns(key.alias(_SPAN_AND_DAY))):
            self._rows.add(self._rows.prepare(rows))
        by_day.discard()
        self._sizes = dict(sorted(self._rows.sizes().items()))

    def of(self, spans: Collection[int]) -> RowBuffer:
        """The rows of some spans, by day. Discard them before asking for others."""
        own = RowBuffer(self._rows.folder.with_suffix(".one"), "operating_day")
        for keys in batches({key: size for key, size in self._sizes.items() if key // _DAYS in spans}, ROWS_AT_ONCE):
            own.add(own.prepare(self._rows.read(keys).drop(_SPAN_AND_DAY)))
        return own
