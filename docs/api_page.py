"""Lays out `api.md`: the public names by audience, and what their signatures leave unsaid."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import trueup
from docs.public_names import Entry, docs_of_assignments, entries, hooks
from trueup import plugin
from trueup.registry.settlement import everything_used
from trueup.reports.reference import markdown_table
from trueup_nyiso.determinants import supplier
from trueup_nyiso.load.determinants import consumer

_INTRODUCTION = """# API reference

| to | import | see also |
| --- | --- | --- |
| [run settlements](#running-settlements) | `trueup` | [From Python](python.md) |
| [write a rule, a table or a reader](#writing-rules) | `trueup.plugin` | [Plugins](plugins.md), [Recipes](recipes.md) |
| [test a plugin, or add a command](#tests-and-commands) | `trueup.testing`, `trueup.console` | |
| [build on the built-in rules](#building-on-the-built-in-rules) | `trueup_nyiso` | [Tables](tables.md) |

The names on this page keep working in later releases. Any module that it does not name is internal. Every name of
`trueup.plugin` can be imported from `trueup` too. `pl` is Polars, and [the last section](#types-in-signatures) explains
the other types in signatures."""

_PREFACES = {
    "trueup.plugin.calendar": """The calendar is Eastern only: every day, hour and month is New York's, and no plugin \
can choose another zone.
An instant is whole seconds since the epoch.""",
    "trueup.plugin.columns": """A cell must be filled, unless its column is `optional` or has a default.

| option | taken by | meaning |
| --- | --- | --- |
| `aka` | all | other headers for the column. Case, spacing and punctuation never matter |
| `optional` | all | a blank cell means "not given": see `Value.given` and `Value.otherwise` |
| `default` | `number`, `choice`, `flag` | the value of a blank cell, or of every cell if the column is left out |
| `default_from` | `place` | the column whose cell stands in for a blank |
| `minimum`, `maximum`, `whole` | `number` | a cell outside the bounds, or with a fraction, is an error |""",
    "trueup.plugin.checks": "For a table's `checks` and `sequence_checks`. One of your own is a `Check`.",
    "trueup_nyiso.tables": "[Tables](tables.md) lists each table's columns.",
    "trueup_nyiso.damap": """To propose another DAMAP, call `esr.revise(...)` and restate the steps that change. \
[Its page](settlements/damap.md)
has each variant's steps.""",
}

_READERS = """
### What a reader returns

A `Reader`'s `read` takes a `Batch` and returns `{table: frame}`. [Recipes](recipes.md#a-reader) has a whole one.

| part | must be |
| --- | --- |
| each key | the `Table` itself, which some loaded plugin uses or lists |
| each frame | a Polars `DataFrame` under the table's column names, with `_source` and `_line` from `batch.rows` |
| a cell | text, as a user would write it in the table's own file; or typed, with an instant as whole seconds |
| a row given to `batch.refuse` | left out |

The rows are then validated like any others, and a problem names the file and line that they came from."""

_GLOSSES = {
    "Grain": "`INTERVAL`, `HOUR`, `DAY` or `MONTH`",
    "Manifest": "What [`manifest.json`](runs.md) holds",
    "Gap": "Lines left out for a missing input: `settlement`, `participant`, `entity`, `day`, `hours` and `cause`",
    "Unsettled": "Days without lines: `settlement`, `days`, `reason` (`not on file` or `did not exist`) and `detail`",
    "Checked": "The `dollars` that were checked, `out_of` all",
    "Setting": "A parameter's `value` on some `days`, with its `source` and `basis`",
    "Selection": "The `variant` that runs on some `days`, with its `source` and `basis`",
    "Codes": "A settlement's `hourly` and `daily` bill codes",
    "F": "A step's function",
    "PlainStep": "A step in plain Python. Call it as you would its function, with a `Book` first",
    "OtherSettlement": "A `Settlement`",
    "Options": "The [column options](#trueupplugincolumns) `aka` and `optional`",
    "Traversable": "A `Path`, or a file from `importlib.resources`",
}
"""The types that are neither public names nor aliases."""


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _home(entry: Entry) -> str:
    """The module that a name is best imported from."""
    package, _, part = entry.module.partition(".")
    first = part or entry.name.partition(".")[0]
    if package == "trueup" and first in plugin.__all__:
        return entry.module.replace("trueup", "trueup.plugin", 1)
    return entry.module


def _meaning(entry: Entry) -> str:
    match entry.value:
        case plugin.Table(name=name):
            return f"The table [`{name}`](tables.md#{name})."
        case plugin.Settlement(title=title):
            return f"The `Settlement`: {title}."
        case plugin.Variant(effective=days):
            return f"The `Variant` in force {days}."
    return _one_line(entry.doc)


def _listed(listed: Iterable[Entry]) -> Iterator[str]:
    for entry in listed:
        indent = "  " * entry.name.count(".")
        typed = f" `{entry.typed.removeprefix(': ')}`" if entry.typed else ""
        yield f"{indent}- **`{entry.name}`**{typed} {_meaning(entry)}".rstrip()


def _module(name: str, everything: list[Entry]) -> Iterator[str]:
    yield f"\n### `{name}`\n"
    if name in _PREFACES:
        yield f"{_PREFACES[name]}\n"
    own = [entry for entry in everything if _home(entry) == name]
    # Functions come before classes, and members stay under their class.
    yield from _listed(sorted(own, key=lambda entry: not entry.name[0].islower()) if name == "trueup" else own)


def _offered(name: str, entity: str, shared: plugin.Steps) -> Iterator[str]:
    yield f"\n### What `{name}` offers to a step\n"
    yield f"With `entity={entity}` and `uses=[{name}]`, a step may take any of these as an argument.\n"
    uses = list(everything_used(shared))
    steps = [step for each in (*uses, shared) if isinstance(each, plugin.Steps) for step in each.steps.values()]
    yield from markdown_table(["`Value`", "NYISO's name", "meaning"], [(f"`{s.name}`", s.label, s.doc) for s in steps])
    if parameters := [use for use in uses if isinstance(use, plugin.Parameter)]:
        rows = [(f"`{use.name.rpartition('.')[2]}`", f"`{use.name}`", use.doc) for use in parameters]
        yield from ("", *markdown_table(["`Value`", "parameter", "meaning"], rows))
    rows = [
        (f"`{use.name}`", f"[`{use.table.name}`](tables.md#{use.table.name})", str(use.absent.value))
        for use in uses
        if isinstance(use, plugin.Lookup)
    ]
    yield from ("", *markdown_table(["`Row`", "table", "an absent row is"], rows))


def _aliases() -> dict[str, tuple[str, str]]:
    """Each type alias of the core, with what it stands for and its docstring. The command line's own are left out."""
    found = {}
    for file in sorted(Path(trueup.__file__).parent.rglob("*.py")):
        source = file.read_text("utf-8")
        if file.parent.name == "cli" or "TypeAlias" not in source:
            continue
        for node in ast.parse(source).body:
            if isinstance(node, ast.AnnAssign) and node.value and ast.unparse(node.annotation) == "TypeAlias":
                name, meaning = ast.unparse(node.target), ast.unparse(node.value)
                meaning = node.value.value if isinstance(node.value, ast.Constant) else meaning  # type: ignore[assignment]
                found[name] = re.sub(r"\b(dt|os)\.", "", meaning), docs_of_assignments(source).get(name, "")
    return found


def _types(everything: list[Entry]) -> Iterator[str]:
    yield "\n## Types in signatures\n"
    yield "These names appear only in the signatures above, and are not for importing.\n"
    aliases, meanings = _aliases(), {}
    names = re.findall(r"\w+", " ".join(entry.typed for entry in everything))
    for name in names:  # the list grows, as an alias may name others
        if name in _GLOSSES:
            meanings[name] = f"{_GLOSSES[name]}."
        elif name in aliases and name not in meanings:
            stands_for, doc = aliases[name]
            meanings[name] = doc if stands_for == "Any" else f"`{stands_for}`. {doc}"
            names += re.findall(r"\w+", stands_for)
    yield from (f"- **`{name}`** {_one_line(meaning)}" for name, meaning in sorted(meanings.items()))


def api_page() -> Iterator[str]:
    """The page's lines."""
    everything = list(entries())
    yield _INTRODUCTION
    yield "\n## Running settlements"
    yield from _module("trueup", everything)

    yield "\n## Writing rules"
    for name in ("plugin", "plugin.columns", "plugin.checks", "plugin.calendar"):
        yield from _module(f"trueup.{name}", everything)
    yield _READERS
    yield "\n### Hooks\n"
    yield "An entry point may name a module in place of a `Plugin`. It marks any of these functions with `@hookimpl`.\n"
    yield from _listed(hooks())

    yield "\n## Tests and commands"
    for name in ("testing", "console"):
        yield from _module(f"trueup.{name}", everything)

    yield "\n## Building on the built-in rules"
    for name in ("tables", "damap", "determinants", "load.determinants", "whole_market"):
        yield from _module(f"trueup_nyiso.{name}", everything)
    yield from _offered("supplier", "RESOURCE", supplier)
    yield from _offered("consumer", "LOAD", consumer)
    yield from _types([*everything, *hooks()])
