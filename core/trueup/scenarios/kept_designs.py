"""Writes each design of a comparison as the run that settling it alone gives."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from trueup.notices import Notice, NoticeKind
from trueup.runs.kept_designs import DESIGN_FILE, copy_inputs, folder_name, write_design
from trueup.runs.manifest import INPUTS
from trueup.scenarios.designs import Design, full_name, value_word
from trueup.scenarios.outcome import Outcome
from trueup.scenarios.pipeline import Pipeline


def folder_names(designs: Sequence[Design]) -> dict[str, str]:
    """The name of each design's run folder."""
    return {design.name: folder_name(number, len(designs), design.name) for number, design in enumerate(designs)}


def write_designs(pipeline: Pipeline, designs: Sequence[Design], outcomes: Mapping[str, Outcome]) -> Path:
    """Build a run for each design, and return the folder that holds them all."""
    baseline, built = designs[0], pipeline.scratch.path / "designs"
    for done, (design, name) in enumerate(zip(designs, folder_names(designs).values(), strict=True)):
        pipeline.progress("Keeping the designs", done, len(designs))
        outcome, folder = outcomes[design.name], built / name
        copy_inputs(outcome.store, folder / INPUTS)
        values = {parameter: value_word(value) for parameter, value in design.values.items()}
        files = {DESIGN_FILE: write_design(folder, design.name, design.tariff, values, baseline.name)}
        pipeline.write(folder, outcome, files, [_which_design(design, baseline)])
    return built


def _which_design(design: Design, baseline: Design) -> Notice:
    role = "the baseline of a comparison" if design is baseline else f"a design that was compared with {baseline.name}"
    name = design.name if design is baseline else full_name(design.tariff, design.values)
    return Notice(NoticeKind.DESIGN, f"This run is {role}: {name}", design.name)
