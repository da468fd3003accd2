"""`template`: writes the tables that the installed plugins read, empty, as CSV files or as one workbook."""

import codecs
import os
from collections.abc import Iterable
from pathlib import Path

from trueup.bills.statement import STATEMENT
from trueup.engine.columnar.grid_spec import grid_spec
from trueup.errors import InputError, Problem
from trueup.formula.grains import INTERVAL
from trueup.formula.inputs import RowNode
from trueup.formula.trace import in_order
from trueup.registry.bound_variant import BoundVariant
from trueup.registry.column_variant import ColumnVariant
from trueup.registry.registry import Registry, as_names, as_registry
from trueup.registry.settlement import settlements_used, tables_used
from trueup.runs.folder import ScratchFolder, replacing, writing
from trueup.schema.table import Table
from trueup.schema.template_workbook import template_workbook
from trueup.schema.templates import template_text

_OTHER_FILES = (".xls", ".xlsm", ".xlsb", ".ods", ".csv")


def write_templates(
    folder: str | os.PathLike[str],
    *,
    only: str | Iterable[str] = (),
    without: str | Iterable[str] = (),
    registry: Registry | None = None,
) -> list[Path]:
    """Write an empty, annotated CSV file for each input table, or one workbook if `folder` ends in `.xlsx`.

    `only` limits the tables to those that these settlements may read. A file that holds anything else is never
    replaced.
    """
    registry = as_registry(registry, without)
    registry.require_whole()
    tables, path = template_tables(registry, only), Path(folder)
    with writing(path):
        if path.suffix.lower() == ".xlsx":
            return [_write_workbook(tables, path)]
        if path.suffix.lower() in _OTHER_FILES and not path.is_dir():
            fix = "Name a folder for CSV files, or a workbook that ends in .xlsx."
            raise InputError(Problem(f"a template cannot be one {path.suffix} file", fix, str(path)))
        return _write_csv_files(tables, path)


def template_tables(registry: Registry, only: str | Iterable[str] = ()) -> list[Table]:
    """The tables that these settlements may read under any tariff; with none named, every table and the statement."""
    settlements = [registry.settlement(name) for name in as_names(only)]
    if not settlements:
        return [*registry.tables.values(), STATEMENT]
    wanted: set[Table] = set()
    for settlement in settlements:
        for variant in registry.variants.get(settlement.name, {}).values():
            bound = registry.compile_without_values(variant)
            wanted.update(_tables_read(bound))
            built_on = settlements_used(variant) if variant.is_plain else [v.settlement for v in bound.builds_on]
            settlements += [other for other in built_on if other not in settlements]
    wanted.update([table.within for table in wanted if table.within])
    return [table for table in registry.tables.values() if table in wanted]


def _tables_read(bound: BoundVariant) -> list[Table]:
    """The tables that a variant's formulas reach, which are fewer than those that its shared steps could."""
    if not isinstance(bound, ColumnVariant):
        return tables_used(bound.variant)
    entity, nodes = bound.variant.settlement.entity, in_order(*bound.outputs)
    tables = bound.variant.settlement.needed_tables
    if entity.clock and any(node.grain.within(INTERVAL) for node in nodes):
        tables.append(entity.clock.table)
        nodes = bound.all_nodes
    tables += [node.binding.table for node in nodes if isinstance(node, RowNode)]
    if not any(map(entity.has_timed_rows_in, tables)):  # as for a flat fee, whose days come from other tables
        tables += grid_spec(bound).activity
    return tables


def _write_workbook(tables: list[Table], path: Path) -> Path:
    content = template_workbook(tables)
    if _holds_something_else(path, content):
        raise InputError(Problem("already exists", "Choose another name.", str(path)))
    with replacing(path) as draft:
        draft.write_bytes(content)
    return path


def _write_csv_files(tables: list[Table], folder: Path) -> list[Path]:
    contents = {folder / f"{table.name}.csv": _for_excel(template_text(table)) for table in tables}
    if taken := [file for file, content in contents.items() if _holds_something_else(file, content)]:
        raise InputError(*(Problem("already exists", "Choose an empty folder.", str(file)) for file in taken))
    folder.mkdir(parents=True, exist_ok=True)
    scratch = ScratchFolder(folder)
    try:
        for file, content in contents.items():
            (scratch.path / file.name).write_bytes(content)
        for file in contents:
            (scratch.path / file.name).replace(file)
    finally:
        scratch.remove()
    return list(contents)


def _for_excel(text: str) -> bytes:
    """Excel takes a CSV file for UTF-8 only if it has a byte-order mark."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _holds_something_else(path: Path, content: bytes) -> bool:
    """Whether something is there that is not this template, with or without a byte-order mark."""
    if not path.exists():
        return False
    return not path.is_file() or path.read_bytes() not in (content, content.removeprefix(codecs.BOM_UTF8))
