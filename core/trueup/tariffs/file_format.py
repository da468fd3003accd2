"""What a tariff file holds, and how one is read from TOML and written as TOML."""

import datetime as dt
from decimal import Decimal
from importlib.resources.abc import Traversable
from typing import Any, cast

import attrs
from cattrs.errors import BaseValidationError
from cattrs.gen import make_dict_structure_fn, override

from trueup.defaults import DEFAULT_TARIFF
from trueup.errors import Problem, TariffError
from trueup.registry.dated import Basis, Days
from trueup.registry.parameters import Dated
from trueup.schema import limits
from trueup.tariffs.converter import converter, faults_in
from trueup.text_files import decode, parse_toml

FIX = "Correct the file. `trueup rules` lists the settlements, variants and parameters."
KINDS_OF_ENTRY = "rules", "parameters", "codes"
_MAY_BE_EMPTY = "value", "hourly", "daily"


@attrs.frozen(kw_only=True)
class DatedEntry:
    from_: dt.date | None = None
    to: dt.date | None = None
    known_from: dt.date | None = None
    source: str = ""
    basis: str = "assumed"


@attrs.frozen(kw_only=True)
class RuleEntry(DatedEntry):
    settlement: str
    variant: str


@attrs.frozen(kw_only=True)
class ParameterEntry(DatedEntry):
    name: str
    value: Any
    unit: str = ""


@attrs.frozen(kw_only=True)
class CodesEntry:
    settlement: str
    hourly: Any = None
    daily: Any = None


@attrs.frozen(kw_only=True)
class TariffFile:
    name: str = ""
    extends: str = ""
    status: str = "proposed"
    description: str = ""
    first_day: dt.date | None = None
    include: list[str] = attrs.Factory(list)
    rules: list[RuleEntry] = attrs.Factory(list)
    parameters: list[ParameterEntry] = attrs.Factory(list)
    codes: list[CodesEntry] = attrs.Factory(list)


for _entry in (RuleEntry, ParameterEntry):
    converter.register_structure_hook(_entry, make_dict_structure_fn(_entry, converter, from_=override(rename="from")))


def parse(file: Traversable) -> TariffFile:
    try:
        with file.open("rb") as stream:
            data = stream.read(limits.TARIFF_BYTES + 1)
        if len(data) > limits.TARIFF_BYTES:
            raise ValueError(f"it is larger than the limit of {limits.TARIFF_BYTES:,} bytes")
        plain = parse_toml(decode(data))
    except (OSError, ValueError, RecursionError, ArithmeticError) as error:
        raise TariffError(Problem(f"cannot be read as TOML: {error}", "Correct the file.", str(file))) from None
    plain.pop("gives_way", None)  # a copy of a tariff that 0.1.0 shipped may have it
    if not plain:
        fix = f'Begin it with name = "..." and extends = "{DEFAULT_TARIFF}".'
        raise TariffError(Problem("is empty", fix, str(file)))
    for key in KINDS_OF_ENTRY:
        entries = plain.get(key, [])
        if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
            fix = f"Begin each entry with [[{key}]]."
            raise TariffError(Problem(f"{key} must be a list of tables", fix, str(file)))
    if not isinstance(plain.get("include", []), list):
        raise TariffError(Problem("include must be a list", 'Write include = ["rates.toml"].', str(file)))
    try:
        return converter.structure(plain, TariffFile)
    except BaseValidationError as error:
        raise TariffError(*(Problem(cause, FIX, str(file)) for cause in faults_in(error))) from None


def read_values(file: Traversable, parameter: str) -> list[Dated]:
    """A parameter's `values`, from the `[[parameters]]` entries that have its name in a file of a plugin's own."""
    values = []
    for index, entry in enumerate(parse(file).parameters):
        try:
            if entry.name == parameter:
                days, basis = Days(entry.from_, entry.to), cast(Basis, entry.basis)
                values.append(Dated(entry.value, days, source=entry.source, basis=basis, known_from=entry.known_from))
        except (TypeError, ValueError) as error:
            raise TariffError(Problem(f"parameters[{index}]: {error.args[0]}", FIX, str(file))) from None
    return values


def as_text(file: TariffFile) -> str:
    """The TOML of a file. What has its default is left out."""
    entries = [f"[[{kind}]]\n{_keys(entry)}" for kind in KINDS_OF_ENTRY for entry in getattr(file, kind)]
    return "\n".join([_keys(attrs.evolve(file, rules=[], parameters=[], codes=[])), *entries])


def _keys(record: Any) -> str:
    fields = sorted(attrs.fields(type(record)), key=lambda field: field.inherited)
    values = {field.name.rstrip("_"): getattr(record, field.name) for field in fields}
    return "".join(
        f"{key} = {_as_toml(value)}\n"
        for key, value in values.items()
        if value or (key in _MAY_BE_EMPTY and value is not None)
    )


def _as_toml(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_as_toml, value))}]"
    if isinstance(value, str):
        escaped = value.replace("\\", "\\\\").replace('"', '\\"')
        return '"' + "".join(char if char.isprintable() else f"\\U{ord(char):08X}" for char in escaped) + '"'
    return f"{value:f}" if isinstance(value, Decimal) else str(value).lower()
