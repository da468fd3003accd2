"""The cattrs converter for tariffs, test cases and manifests. It coerces nothing, and refuses unknown keys."""

import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import attrs
import cattrs
from cattrs.errors import ForbiddenExtraKeysError

from trueup.errors import nearest, quoted
from trueup.registry.parameters import ParameterValue

converter = cattrs.Converter(forbid_extra_keys=True)


def _exactly(kind: type, wanted: str) -> Callable[[Any, Any], Any]:
    def structure(value: Any, _: Any) -> Any:
        if type(value) is not kind:
            raise ValueError(f"must be {wanted}, not {quoted(value)}")
        return value

    return structure


def _day(value: Any, _: Any) -> dt.date:
    if type(value) is dt.date:
        return value
    try:
        return dt.date.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError(f"must be a day such as 2024-01-31, not {quoted(value)}") from None


def _stored_value(value: Any, _: Any) -> ParameterValue:
    if isinstance(value, bool):
        return value
    return tuple(value) if isinstance(value, list) else Decimal(value)


converter.register_structure_hook(str, _exactly(str, "text in quotes"))
converter.register_structure_hook(int, _exactly(int, "a whole number"))
converter.register_structure_hook(bool, _exactly(bool, "true or false"))
converter.register_structure_hook(dt.date, _day)
converter.register_unstructure_hook(dt.date, dt.date.isoformat)
converter.register_structure_hook(ParameterValue, _stored_value)
converter.register_unstructure_hook(ParameterValue, lambda value: f"{value:f}" if isinstance(value, Decimal) else value)


def faults_in(error: Exception) -> list[str]:
    """A sentence for each fault in an error from `converter.structure`, led by the path of its key."""

    def describe(fault: BaseException, kind: type | None) -> str:
        if isinstance(fault, ForbiddenExtraKeysError):
            known = [field.name.rstrip("_") for field in attrs.fields(fault.cl)]
            return "; ".join(f"unknown key {quoted(key)}. {nearest(key, known)}" for key in sorted(fault.extra_fields))
        if isinstance(fault, KeyError):
            return "is required"
        return str(fault) if isinstance(fault, ValueError) else "has the wrong shape"

    faults = []
    for message in cattrs.transform_error(error, path="", format_exception=describe):
        cause, _, path = message.rpartition(" @ ")
        faults.append(f"{path.lstrip('.').replace('from_', 'from')}: {cause}" if path else cause)
    return faults
