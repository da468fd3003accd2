"""Finds the layout files that apply to some inputs, and chooses the source that reads each file."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import attrs

from trueup.errors import InputError, Problem, cannot_read, nearest, quoted
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.formats.files import DAMAGED_ZIP, ZIP_CURE, File, FileFinder
from trueup.ingest.layouts.file import LAYOUT_FILE, Layout, SourceLayout, decode_layout, parse_layout
from trueup.schema import limits
from trueup.schema.table import Table

LayoutPath: TypeAlias = str | os.PathLike[str]


@attrs.frozen
class LayoutText:
    """A layout file as a run keeps it."""

    name: str
    text: str


class LayoutSet:
    """The layouts of one reading of inputs, in order of precedence: `--layout`, those among the inputs, a run's own."""

    def __init__(self, given: Sequence[Layout] = (), found: Sequence[Layout] = (), kept: Sequence[Layout] = ()) -> None:
        self._given, self._found, self._kept = given, found, kept
        self._new = [*given, *found]
        ranks = [given, found, *([layout] for layout in kept)]
        self._ranks = [[source for layout in rank for source in layout.sources] for rank in ranks]
        self._used: Counter[SourceLayout] = Counter()
        self._seen: dict[str, tuple[Sequence[str], list[str]]] = {}

    @property
    def texts(self) -> list[LayoutText]:
        """What a run keeps, in order of precedence."""
        distinct: dict[str, LayoutText] = {}
        for layout in [*self._new, *self._kept]:
            distinct.setdefault(layout.text, LayoutText(layout.name, layout.text))
        return list(distinct.values())

    @property
    def is_empty(self) -> bool:
        return not any(self._ranks)

    def narrowed(self, change: Callable[[SourceLayout], SourceLayout | None]) -> "LayoutSet":
        """The same layouts with each source changed, or left out where `change` gives None."""

        def changed(layouts: Sequence[Layout]) -> list[Layout]:
            return [attrs.evolve(each, sources=list(filter(None, map(change, each.sources)))) for each in layouts]

        return LayoutSet(changed(self._given), changed(self._found), changed(self._kept))

    def names_file(self, file: File) -> bool:
        """Whether some source's pattern names a file's own ending, so that it is read whatever that ending is."""
        sources = [source for rank in self._ranks for source in rank if source.files.casefold().endswith(file.suffix)]
        return any(source.matches_file(file.name, file.folders) for source in sources)

    def source_for(self, label: str, name: str, folders: Sequence[str], sheet: str | None) -> SourceLayout | None:
        """The source that reads a file, or a `sheet` of a workbook. It is an error if two of one rank match."""
        if self._new:
            self._seen.setdefault(name, (folders, []))[1].extend([sheet] if sheet else [])
        by_rank = [
            [s for s in rank if s.matches_file(name, folders) and s.matches_sheet(sheet)] for rank in self._ranks
        ]
        self._used.update(source for matching in by_rank for source in matching)
        matching = next(filter(None, by_rank), [])
        if len(matching) > 1:
            both = " and ".join(f"{source.label} ({_patterns(source)})" for source in matching)
            raise InputError(
                Problem(f"is matched by both {both}", "Narrow files or sheets, so that one matches.", label)
            )
        return matching[0] if matching else None

    def did_not_fit(self, source: SourceLayout) -> None:
        """Take back a match of `source_for`."""
        self._used[source] -= 1

    def unmatched(self, tables: Sequence[Table]) -> Iterator[Problem]:
        """A problem for each new source of these tables that matched nothing. A run's own need not match."""
        kept = {_patterns(source) for layout in self._kept for source in layout.sources}
        for source in (source for layout in self._new for source in layout.sources):
            if source.table in tables and not self._used[source] and _patterns(source) not in kept:
                yield self._unmatched(source)

    def _unmatched(self, source: SourceLayout) -> Problem:
        files = {name: sheets for name, (folders, sheets) in self._seen.items() if source.matches_file(name, folders)}
        if files and not source.sheets:
            wanted = ", ".join(map(str, source.columns.values())) or f"those of {source.table.name}"
            cause, hint = f"no sheet of {min(files)} has any of its columns ({wanted})", ""
        elif files:
            sheets = [sheet for sheets in files.values() for sheet in sheets]
            cause, hint = (
                f"sheets = {quoted(source.sheets)} matches no sheet of {min(files)}",
                nearest(source.sheets, sheets),
            )
        else:
            cause, hint = f"files = {quoted(source.files)} matches no input", nearest(source.files, self._seen)
        return Problem(cause, f"Correct the pattern, or remove the source. {hint}".rstrip(), source.label)


def _patterns(source: SourceLayout) -> str:
    files = f"files = {quoted(source.files)}"
    return f"{files}, sheets = {quoted(source.sheets)}" if source.sheets else files


def find_layouts(
    layout: LayoutPath | None, paths: Iterable[Path], kept: Sequence[LayoutText], tables: Sequence[Table]
) -> LayoutSet:
    """Parse the file `layout`, each `layout.toml` under `paths`, and the layouts that a run kept."""
    given = [] if layout is None else [_read(_file_at(Path(layout)))]
    finder = FileFinder(Diagnostics([]))  # a file's problems are reported when the inputs are read
    found = [_read(file) for path in paths for file in finder.walk(path) if file.name.casefold() == LAYOUT_FILE]
    distinct = {each.text: each for each in reversed(found) if each.text not in [other.text for other in given]}
    return LayoutSet(
        given=[parse_layout(each.name, each.text, tables) for each in given],
        found=[parse_layout(each.name, each.text, tables) for each in reversed(distinct.values())],
        kept=[parse_layout(each.name, each.text, tables, skip_unknown_tables=True) for each in kept],
    )


def _file_at(path: Path) -> File:
    return File(str(path), name=path.name, folders=(), size=0, open=lambda: path.open("rb"))


def _read(file: File) -> LayoutText:
    try:
        with file.open() as stream:
            return LayoutText(file.label, decode_layout(file.label, stream.read(limits.TARIFF_BYTES + 1)))
    except FileNotFoundError:
        raise InputError(Problem("does not exist", "Check the path of the layout.", file.label)) from None
    except OSError as error:
        raise InputError(cannot_read(file.label, error)) from None
    except DAMAGED_ZIP as error:
        raise InputError(Problem(f"is damaged inside its zip ({error})", ZIP_CURE, file.label)) from None
