"""Turns `--tariff`, `--vary` and `--grid` into the designs to settle, each with its name and its rules."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import attrs

from trueup.defaults import MOST_GRID_DESIGNS
from trueup.errors import InputError, Problem, TariffError, counted
from trueup.notices import Notice, NoticeKind
from trueup.registry.parameters import Parameter, ParameterValue, show_value
from trueup.registry.registry import Registry
from trueup.tariffs.tariff import Tariff, parameter_named, read_value

VARY, SOLVE = "--vary", "--solve"
_Values: TypeAlias = Mapping[str, ParameterValue]


@attrs.frozen
class Design:
    """One set of rules in a comparison: the `tariff` of that name, with the varied parameters' `values`.

    `name` is what the `tariff` column of a comparison calls it. `path` is its run folder, if it was kept.
    """

    name: str
    tariff: str
    values: Mapping[str, ParameterValue] = attrs.field(hash=False)
    path: Path | None = None


@attrs.frozen
class DesignSet:
    """The designs in order, baseline first, with the `rules` of each by its name."""

    designs: list[Design]
    rules: dict[str, Tariff]
    notices: list[Notice]
    """How the varied values were understood, where that may come as a surprise."""


def make_designs(
    tariffs: Sequence[Tariff],
    vary: Mapping[str, Iterable[object]],
    already_set: Collection[str],
    registry: Registry,
    *,
    grid: bool,
    solved: _Values | None = None,
) -> DesignSet:
    """The designs of a comparison. `already_set` names the parameters that were given with `--set`.

    A value that was `solved` for comes last, on the last tariff.
    """
    is_grid = grid and bool(vary)
    given = {name: _as_list(name, values, is_grid=is_grid) for name, values in vary.items()}
    parsed = _parsed(given, registry, is_grid=is_grid)
    bases: dict[str, Tariff] = {}
    for tariff in tariffs:
        bases[_unused(tariff.name, bases)] = tariff
    wanted = _grid(list(bases), parsed) if is_grid else _one_at_a_time(list(bases), given, parsed)
    designs: dict[str, Design] = {}
    last = [
        Design(f"{name}={show_value(value)}", list(bases)[-1], {name: value}) for name, value in (solved or {}).items()
    ]
    for design in (*wanted, *last):
        name = _unused(design.name, designs)
        designs[name] = attrs.evolve(design, name=name)
    if len(designs) < 2:
        fix = "Give two --tariff options, or --vary PARAMETER=V1,V2."
        raise InputError(Problem("there is nothing to compare with", fix))
    option = SOLVE if solved else VARY
    rules = {
        name: bases[design.tariff].with_values(design.values, registry, option) for name, design in designs.items()
    }
    notices = [
        Notice(NoticeKind.DESIGN, notice, name)
        for name, values in parsed.items()
        for notice in _surprises(name, given[name], values, is_set=name in already_set, is_grid=is_grid)
    ]
    return DesignSet(list(designs.values()), rules, notices)


def full_name(tariff: str, values: _Values) -> str:
    """A tariff's name followed by its varied values. It is a design's name in a grid."""
    return ", ".join([tariff, *(f"{name}={value_word(value)}" for name, value in values.items())])


def value_word(value: ParameterValue) -> str:
    """A value as `--vary` takes it."""
    return "+".join(value) if value and isinstance(value, tuple) else show_value(value)


def _one_at_a_time(
    tariffs: list[str], given: Mapping[str, list[object]], parsed: Mapping[str, list[ParameterValue]]
) -> Iterator[Design]:
    """The tariffs, then the first of them with each value, named as it was typed."""
    yield from (Design(name, name, {}) for name in tariffs)
    for name, values in parsed.items():
        for typed, value in zip(given[name], values, strict=True):
            yield Design(f"{name}={typed}", tariffs[0], {name: value})


def _grid(tariffs: list[str], parsed: Mapping[str, list[ParameterValue]]) -> Iterator[Design]:
    """The baseline, then each tariff under each combination of distinct values. The first parameter changes slowest."""
    axes = {name: list(dict.fromkeys(values)) for name, values in parsed.items()}
    count = len(tariffs) * math.prod(map(len, axes.values()))
    if count > MOST_GRID_DESIGNS:
        factors = [counted(len(tariffs), "tariff"), *(f"{counted(len(v), 'value')} of {n}" for n, v in axes.items())]
        cause = f"this grid has {count:,} designs ({' × '.join(factors)}), and the limit is {MOST_GRID_DESIGNS}"
        fix = "Give fewer values or tariffs, split the study, or leave out --grid to vary one parameter at a time."
        raise InputError(Problem(cause, fix, "--grid"))
    yield Design(tariffs[0], tariffs[0], {})
    for tariff in tariffs:
        for combination in itertools.product(*axes.values()):
            values = dict(zip(axes, combination, strict=True))
            yield Design(full_name(tariff, values), tariff, values)


def _unused(name: str, earlier: Collection[str]) -> str:
    """A name that repeats an earlier one gets its position in the list."""
    while name in earlier:
        name = f"{name} ({len(earlier) + 1})"
    return name


def _as_list(name: str, values: Iterable[object], *, is_grid: bool) -> list[object]:
    if not isinstance(values, Iterable) or (is_grid and isinstance(values, str)):
        raise InputError(Problem(f"the values of {name} are not a list", f"Write [{values!r}].", VARY))
    return list(values)


def _parsed(given: Mapping[str, list[object]], registry: Registry, *, is_grid: bool) -> dict[str, list[ParameterValue]]:
    """Each parameter's values. All that is wrong with them is raised at once."""
    parsed: dict[str, list[ParameterValue]] = {}
    problems = []
    for name, values in given.items():
        if is_grid and not values:
            problems.append(Problem(f"{name} has no values, so the grid has no designs", "Give it one or more.", VARY))
        for value in values:
            try:
                parameter = parameter_named(name, registry, VARY)
                parsed.setdefault(name, []).append(_read(parameter, value, is_grid=is_grid))
            except TariffError as error:
                problems += error.problems
    if problems:
        raise TariffError(*dict.fromkeys(problems))
    return parsed


def _read(parameter: Parameter, value: object, *, is_grid: bool) -> ParameterValue:
    is_list = bool(parameter.choices or parameter.lists_settlements)
    if value == "" and (is_grid or not is_list):
        fix = "Give a value after the = and after each comma." + (" Write none for an empty list." if is_list else "")
        raise TariffError(Problem(f"{parameter.name} has an empty value", fix, VARY))
    return read_value(parameter, value, VARY)


def _surprises(
    name: str, given: list[object], values: list[ParameterValue], *, is_set: bool, is_grid: bool
) -> Iterator[str]:
    """Notices about one varied parameter."""
    distinct = list(dict.fromkeys(values))
    if repeated := [value_word(value) for value in distinct if values.count(value) > 1]:
        outcome = "The grid has each value once" if is_grid else "The designs of equal values are the same"
        yield f"{VARY} {name} has {' and '.join(repeated)} more than once. {outcome}"
    if is_set:
        yield f"{name} has both --set and {VARY}: the --set value holds only in the baseline and other unvaried designs"
    if "" in given:
        yield f"{VARY} {name} has an empty value, which is taken as none, the empty list"
    words = [value[0] for value in distinct if isinstance(value, tuple) and len(value) == 1]
    if len(words) == len(distinct) > 1 and all(isinstance(value, str) for value in given):
        yield f"{VARY} {name} has {len(words)} lists of one word each. For a single list, write {'+'.join(words)}"
