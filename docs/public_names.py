"""Lists the public names, with their signatures and docstrings. `api.md` prints them and a test pins them."""

from __future__ import annotations

import ast
import enum
import functools
import inspect
import itertools
import re
import sys
import textwrap
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import attrs

import trueup
from trueup import console, plugin, testing
from trueup.registry.hooks import Hooks
from trueup.registry.names import names_offered
from trueup.runs.lines import Ledger
from trueup_nyiso import damap, determinants, interest, tables, whole_market
from trueup_nyiso.load import determinants as load_determinants

_PARTS = {
    "calendar": "add_months at_time capability_period day_end day_of day_start day_starts days_between days_of eastern "
    "days_text hours_of is_summer iso HOUR ONE_DAY",
    "columns": "Column choice day flag hour instant interval_end month number place text",
    "checks": "Fault at_most either inside_one_hour no_overlap ordered required_when rising_curve",
}
_INSIDE = {
    "Book": "call traced assumes_complete",
    "Registry": (
        "catalog compile_without_values without origin in_force fingerprint "
        "variants tables parameters readers tariffs left_out "
        "is_installed not_found not_covered table_digests asked_without notices "
        "refuse_mistakes table"
    ),
    "Table": "cells filled no_rows owner time key_names",
    "Tariff": (
        "selection changes with_values entries names_in history brings timeline knows with_entry "
        "with_timeline completed"
    ),
    "Proposal": "as_file variants",
    "Settlement": "needed_tables needs_with_stand_ins variants_made",
    "Entity": "keys attributes has_timed_rows_in",
    "Variant": "is_plain full_name descriptions",
    "Details": "given",
    "ColumnStep": "full_name",
    "Reconciliation": "statement_files statement_paths chosen chosen_differences is_restated",
    "Workspace": (
        "reading check_disputes name runs with_runs manifests scan scan_details registry ledger_chunks is_chosen"
    ),
    "Run": (
        "expect ledger_chunks move_to scan_file with_registry with_manifest store registry explainer spans market "
        "name manifests scan_details is_chosen"
    ),
    "Comparison": "expect explainer registry",
    "Preamble": "header",
    "Explanation": "heading readings_of_the_rule algebra inputs",
    "Value": "node",
    "Column": "choices dtype held_default proper required written",
}
"""Members that the engine's own modules share, and that are not promised to others."""
_MADE_FOR_YOU = (
    "Run",
    "Workspace",
    "Addition",
    "Diff",
    "History",
    "Comparison",
    "Design",
    "Reconciliation",
    "Readings",
    "Interest",
    "Explanation",
    "CheckResult",
    "Rulebook",
    "Tables",
    "Tariff",
)
_GIVEN_TO_YOU = (
    "Value",
    "Row",
    "Other",
    "Book",
    "Record",
    "Batch",
    "Review",
    "Variant",
    "Column",
    "Registry",
    *_MADE_FOR_YOU,
)
_DAMAP = ("damap", "legacy", "esr")


@attrs.frozen(kw_only=True)
class Entry:
    """A public name. `signature` has no types, and is what is pinned; `typed` is what the page shows."""

    module: str
    name: str
    value: object = None
    signature: str = ""
    typed: str = ""
    doc: str = ""


class _Verbatim(str):
    """Text that `inspect.Signature` prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _short(annotation: object) -> _Verbatim:
    """A type without the modules of its parts, but for Polars'."""
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = re.sub(r"\bpolars\.(\w+\.)*", "pl.", text.strip("'"))
    return _Verbatim(re.sub(r"(?<![\w.])(?!pl\.)([a-z_]\w*\.)+", "", text))


def _definition(thing: Any) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def _declared_types(thing: Any) -> dict[str, object]:
    """The types of a function's or a constructor's parameters as they are written, so that aliases keep their names."""
    if inspect.isclass(thing) and attrs.has(thing):
        accepted = thing.__init__.__annotations__  # what a field's converter takes, where it says
        return {field.alias: accepted.get(field.alias, field.type) for field in attrs.fields(thing)}
    definition = _definition(thing.__init__ if inspect.isclass(thing) else thing)
    parameters = [node for node in ast.walk(definition.args) if isinstance(node, ast.arg)]
    types: dict[str, object] = {node.arg: ast.unparse(node.annotation) for node in parameters if node.annotation}
    if definition.returns and not inspect.isclass(thing):
        types["return"] = ast.unparse(definition.returns)
    return types


def _signature(function: Any, types: Mapping[str, object], *, is_method: bool) -> str:
    def shown(name: str) -> object:
        return _short(types[name]) if types.get(name) else inspect.Signature.empty

    parameters = list(inspect.signature(function).parameters.values())[int(is_method) :]
    parameters = [parameter.replace(annotation=shown(parameter.name)) for parameter in parameters]
    text = str(inspect.Signature(parameters, return_annotation=shown("return")))
    return re.sub(r"NOTHING|<factory>", "...", re.sub(r"<(\w+\.\w+): [^>]*>", r"\1", text))


def _callable(module: str, name: str, function: Any, *, is_method: bool = False) -> Entry:
    return Entry(
        module=module,
        name=name,
        signature=_signature(function, {}, is_method=is_method),
        typed=_signature(function, _declared_types(function), is_method=is_method),
        doc=(function.__doc__ if inspect.isclass(function) else inspect.getdoc(function)) or "",
    )


@functools.cache
def docs_of_assignments(source: str) -> dict[str, str]:
    """The strings that follow assignments, which Python does not keep."""
    found = {}
    for node in ast.walk(ast.parse(source)):
        body = getattr(node, "body", None)
        for above, below in itertools.pairwise(body) if isinstance(body, list) else ():
            target = getattr(above, "target", None) or getattr(above, "targets", [None])[0]
            if target and isinstance(below, ast.Expr) and isinstance(below.value, ast.Constant):
                found[ast.unparse(target).removeprefix("self.")] = inspect.cleandoc(str(below.value.value))
    return found


def _attribute_types(cls: type) -> dict[str, object]:
    """An attribute's declared type, or else that of the constructor's parameter of the same name."""
    declared = [node for node in ast.walk(_definition(cls)) if isinstance(node, ast.AnnAssign)]
    types = _declared_types(cls) if "__init__" in vars(cls) else {}
    return types | {ast.unparse(node.target).removeprefix("self."): ast.unparse(node.annotation) for node in declared}


def _members(module: str, owner: str, cls: type) -> Iterator[Entry]:
    if issubclass(cls, enum.Enum):
        yield from (Entry(module=module, name=f"{owner}.{member.name}") for member in cls)
        return
    hidden = _INSIDE.get(cls.__name__, "").split()
    docs = docs_of_assignments(textwrap.dedent(inspect.getsource(cls)))
    fields = [field.name for field in attrs.fields(cls)] if attrs.has(cls) and cls.__name__ in _MADE_FOR_YOU else []
    own = vars(cls) | {
        name: each for name, each in vars(Ledger).items() if issubclass(cls, Ledger) and name not in vars(cls)
    }
    for name in dict.fromkeys([*fields, *docs, *own]):
        member, full = own.get(name), f"{owner}.{name}"
        if name.startswith("_") or name in hidden:
            continue
        if inspect.isfunction(member) or isinstance(member, classmethod):
            yield _callable(module, full, getattr(cls, name), is_method=inspect.isfunction(member))
        elif isinstance(member, property | functools.cached_property):
            returned = _declared_types(member.fget if isinstance(member, property) else member.func)["return"]
            yield Entry(module=module, name=full, typed=f": {_short(returned)}", doc=inspect.getdoc(member) or "")
        elif name in fields or name in docs:
            declared = _attribute_types(cls).get(name)
            typed = f": {_short(declared)}" if declared else ""
            yield Entry(module=module, name=full, typed=typed, doc=docs.get(name, ""))


def _doc_of_constant(module: ModuleType, name: str) -> str:
    """The string under the assignment, in this module or in whichever one it took the name from."""
    package = module.__name__.partition(".")[0]
    others = [loaded for known, loaded in sorted(sys.modules.items()) if known.startswith(f"{package}.")]
    for home in [module, *others]:
        holds_it = vars(home).get(name) is getattr(module, name)
        if holds_it and (doc := docs_of_assignments(inspect.getsource(home)).get(name)):
            return doc
    return ""


def _entries(prefix: str, module: ModuleType, names: list[str]) -> Iterator[Entry]:
    for name in names:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            yield from _entries(f"{prefix}.{name}", thing, _PARTS[name].split())
        elif inspect.isclass(thing):
            if name not in _GIVEN_TO_YOU and not issubclass(thing, enum.Enum) and "__init__" in vars(thing):
                yield _callable(prefix, name, thing)
            else:
                yield Entry(module=prefix, name=name, doc=thing.__doc__ or "")
            yield from _members(prefix, name, thing)
        elif inspect.isfunction(inspect.unwrap(thing)):
            yield _callable(prefix, name, thing)
        else:
            yield Entry(module=prefix, name=name, value=thing, doc=_doc_of_constant(module, name))


def entries() -> Iterator[Entry]:
    """Every public name. Those of `trueup.plugin` are listed under `trueup`, which offers them too."""
    for module in (trueup, testing, console, tables, determinants, load_determinants, whole_market, interest):
        yield from _entries(module.__name__, module, list(module.__all__))
    yield from _entries(damap.__name__, damap, list(_DAMAP))


def hooks() -> list[Entry]:
    """The functions that a plugin's module may implement."""
    found = [(name, hook) for name, hook in vars(Hooks).items() if name.startswith("trueup_")]
    return [_callable("", name, hook, is_method=True) for name, hook in found]


def public_surface() -> list[str]:
    """Everything that is promised to keep working: names with their signatures, and what steps may ask for."""
    return sorted(
        [
            *(f"{entry.module}.{entry.name}{entry.signature}" for entry in entries()),
            *(f"trueup.plugin: {name}" for name in plugin.__all__),
            *(f"hook: {hook.name}" for hook in hooks()),
            *(f"supplier: {name}" for name in names_offered([determinants.supplier])),
        ]
    )
