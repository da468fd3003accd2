"""Finds settlements that would have to wait for their own lines."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from trueup.registry.parameters import Parameter
from trueup.registry.settlement import Variant, lines_listed, settlements_used

NamesIn = Callable[[Parameter], Iterable[str]]
"""Every name that a parameter which lists settlements has, on any day."""


def names_by_default(parameter: Parameter) -> Iterator[str]:
    """The names in a parameter's own values."""
    return (name for dated in parameter.values if isinstance(dated.value, tuple) for name in dated.value)


def lines_read(variant: Variant, names_in: NamesIn) -> list[str]:
    """The names of the settlements whose lines a variant may read."""
    listed = ([use] if isinstance(use, str) else names_in(use) for use in lines_listed(variant))
    return sorted({name for names in listed for name in names})


def cycles(variants: Iterable[Variant], names_in: NamesIn = names_by_default) -> Iterator[str]:
    """A sentence for each way from a settlement that reads lines back to itself.

    Settlements on columns may use each other's steps both ways, so those alone make no cycle.
    """
    reads: dict[str, set[str]] = {}
    waits_for: dict[str, set[str]] = {}
    for variant in variants:
        name, read = variant.settlement.name, lines_read(variant, names_in)
        reads.setdefault(name, set()).update(read)
        waits_for.setdefault(name, set()).update(read, (other.name for other in settlements_used(variant)))
    seen = set()
    for name in sorted(reads):
        for other in sorted(reads[name]):
            if (path := _path(waits_for, other, name)) and frozenset(path) not in seen:
                seen.add(frozenset(path))
                fix = ". To act on its own earlier lines, a rule needs a second settlement" * (other == name)
                yield f"settlements read each other's lines in a cycle: {' → '.join([name, *path])}{fix}"


def _path(edges: Mapping[str, set[str]], first: str, last: str) -> list[str]:
    """The shortest way from one name to another, with both ends; empty if there is none."""
    paths, reached = [[first]], {first}
    for path in paths:
        if path[-1] == last:
            return path
        following = sorted(edges.get(path[-1], set()) - reached)
        reached.update(following)
        paths += [[*path, name] for name in following]
    return []
