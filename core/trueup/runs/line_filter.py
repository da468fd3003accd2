"""Chooses lines by day, participant, entity and settlement."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias, TypedDict

import polars as pl

from trueup.errors import InputError, Problem, nearest
from trueup.explain.when import Day
from trueup.registry.registry import as_names
from trueup.schema.columns import plain_name
from trueup.tariffs.proposal import as_day

Names: TypeAlias = str | Iterable[str]


class LineFilter(TypedDict, total=False):
    """The first and last day, and one or more names of each kind. A monthly line goes by its first day."""

    start: Day | None
    end: Day | None
    participant: Names
    entity: Names
    settlement: Names


def condition(chosen: LineFilter, known: Mapping[str, Mapping[str, str]]) -> pl.Expr:
    """`known` has, for each kind of name that is chosen, every spelling with its proper one."""
    start, end, day = chosen.get("start"), chosen.get("end"), pl.col("operating_day")
    first, last = as_day(start, "--from") if start else None, as_day(end, "--to") if end else None
    if first and last and first > last:
        raise InputError(Problem(f"--from {first} is after --to {last}", "Give the earlier day first."))
    tests = [pl.lit(True), *([day >= first] if first else []), *([day <= last] if last else [])]
    for column, given in names_chosen(chosen).items():
        spellings = {plain_name(name): proper for name, proper in known[column].items()} | dict(known[column])
        names = [part for name in given for part in ([name] if plain_name(name) in spellings else as_names(name))]
        for name in (name for name in names if plain_name(name) not in spellings):
            fix = nearest(name, set(spellings.values()))
            raise InputError(Problem(f"there is no {column} named {name!r} here", fix, f"--{column}"))
        tests.append(pl.col(column).is_in([spellings.get(name) or spellings[plain_name(name)] for name in names]))
    return pl.all_horizontal(tests)


def names_chosen(chosen: LineFilter) -> dict[str, list[str]]:
    if unknown := chosen.keys() - LineFilter.__annotations__.keys():
        raise TypeError(f"lines cannot be chosen by {unknown.pop()}")
    given = {
        "participant": chosen.get("participant"),
        "entity": chosen.get("entity"),
        "settlement": chosen.get("settlement"),
    }
    return {column: [names] if isinstance(names, str) else list(names) for column, names in given.items() if names}
