"""`Lines`: how a step on columns reads the lines of other settlements."""

from collections.abc import Iterable
from typing import Protocol

import attrs

from trueup.formula.grains import DAY, HOUR, MONTH, Grain
from trueup.registry.parameters import Parameter


class Named(Protocol):
    @property
    def name(self) -> str: ...


def _names(settlements: Parameter | Named | str | Iterable[Named | str]) -> Parameter | tuple[str, ...]:
    if isinstance(settlements, Parameter):
        if not settlements.lists_settlements:
            raise ValueError(f"the parameter {settlements.name} must be declared with lists_settlements=True")
        return settlements
    listed = settlements if isinstance(settlements, Iterable) and not isinstance(settlements, str) else [settlements]
    return tuple(dict.fromkeys(each if isinstance(each, str) else each.name for each in listed))


def _attributes(by: str | Iterable[str]) -> tuple[str, ...]:
    return (by,) if isinstance(by, str) else tuple(by)


@attrs.frozen
class Lines:
    """In `uses`, offers under `name` the sum of some settlements' lines in each hour, day or month. Payments are
    positive.

    `settlements` are settlements, their names, or a parameter that lists them, and may have any kind of entity. With
    `by`, such as `"participant"` or `"resource"`, an entity sees only the lines of those that have the same as it has.
    """

    name: str
    settlements: Parameter | tuple[str, ...] = attrs.field(converter=_names)
    per: Grain = attrs.field(kw_only=True, validator=attrs.validators.in_((HOUR, DAY, MONTH)))
    by: tuple[str, ...] = attrs.field(kw_only=True, default=(), converter=_attributes)
