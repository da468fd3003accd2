"""Finds the layout files that apply to some inputs, and chooses the source that reads each file."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import attrs

from trueup.errors import Problem, nearest, quoted
from trueup.ingest.formats.files import LAYOUT_FILE, File, files_under, read_text
from trueup.ingest.layouts.file import Layout, SourceLayout, parse_layout
from trueup.schema.table import Table

LayoutPath: TypeAlias = str | os.PathLike[str]


@attrs.frozen
class LayoutText:
    """A layout file as a run keeps it."""

    name: str
    text: str


@attrs.define
class SourceUse:
    """What came of a source that fits some sheet. A pivot makes headers, among which some of its columns are found."""

    has_rows: bool = False
    headers_made: Sequence[str] = ()
    headers_found: set[str | int] = attrs.Factory(set)


class LayoutSet:
    """The layouts of one reading of inputs, in order of precedence: `--layout`, those among the inputs, a run's own."""

    def __init__(self, given: Sequence[Layout] = (), found: Sequence[Layout] = (), kept: Sequence[Layout] = ()) -> None:
        self._given, self._found, self._kept = given, found, kept
        self._new = [*given, *found]
        ranks = [given, found, *([layout] for layout in kept)]
        self._ranks = [[source for layout in rank for source in layout.sources] for rank in ranks]
        self.uses: dict[SourceLayout, SourceUse] = {}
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

    def sources_for(self, name: str, folders: Sequence[str], sheet: str | None) -> list[SourceLayout]:
        """The sources that read a file, or a `sheet` of a workbook: all that match, in the first layouts with any."""
        if self._new:
            self._seen.setdefault(name, (folders, []))[1].extend([sheet] if sheet else [])
        by_rank = [
            [s for s in rank if s.matches_file(name, folders) and s.matches_sheet(sheet)] for rank in self._ranks
        ]
        first, *overruled = [matching for matching in by_rank if matching] or [[]]
        for source in (source for matching in overruled for source in matching):
            self.uses.setdefault(source, SourceUse()).has_rows = True
        return first

    def unmatched(self, tables: Collection[Table], damaged: Collection[str]) -> Iterator[Problem]:
        """A problem for each new source of these tables that matched nothing. A run's own need not match."""
        kept = {(source.files, source.sheets) for layout in self._kept for source in layout.sources}
        for source in (source for layout in self._new for source in layout.sources):
            if source.table not in tables or (source.files, source.sheets) in kept:
                continue
            if (use := self.uses.get(source)) is None:
                yield self._unmatched(source)
                continue
            made = ", ".join(use.headers_made[:20])
            hint = made and f" It makes the headers {made}, to be given under columns."
            if made and (absent := [name for name in source.columns.values() if name not in use.headers_found]):
                cause = f"no row has {' or '.join(map(quoted, absent))} under {quoted(source.pivot[0])}"
                yield Problem(cause, f"Correct columns, pivot or where.{hint}", source.label)
            elif (source.where or source.pivot) and not use.has_rows and not damaged:
                cause = f"its {'where' if source.where else 'pivot'} finds no row of {source.table.name} in any file"
                yield Problem(cause, f"Correct it, or remove the source.{hint}", source.label)

    def _unmatched(self, source: SourceLayout) -> Problem:
        files = {name: sheets for name, (folders, sheets) in self._seen.items() if source.matches_file(name, folders)}
        cause, hint = f"files = {quoted(source.files)} matches no input", nearest(source.files, self._seen)
        if files and source.sheets:
            cause = f"sheets = {quoted(source.sheets)} matches no sheet of {min(files)}"
            hint = nearest(source.sheets, (sheet for sheets in files.values() for sheet in sheets))
        elif files:
            wanted = ", ".join(map(str, source.columns.values())) or f"those of {source.table.name}"
            cause, hint = f"no sheet of {min(files)} has any of its columns ({wanted})", ""
        return Problem(cause, f"Correct the pattern, or remove the source. {hint}".rstrip(), source.label)


def find_layouts(
    layout: LayoutPath | None, paths: Iterable[Path], kept: Sequence[LayoutText], tables: Sequence[Table]
) -> LayoutSet:
    """Parse the file `layout`, each `layout.toml` under `paths`, and the layouts that a run kept."""
    given = [] if layout is None else [_read(File.at(Path(layout)))]
    found = [_read(file) for file in files_under(paths) if file.name.casefold() == LAYOUT_FILE]
    distinct = {each.text: each for each in reversed(found) if each.text not in [other.text for other in given]}
    return LayoutSet(
        given=[parse_layout(each.name, each.text, tables) for each in given],
        found=[parse_layout(each.name, each.text, tables) for each in reversed(distinct.values())],
        kept=[parse_layout(each.name, each.text, tables, skip_unknown_tables=True) for each in kept],
    )


def _read(file: File) -> LayoutText:
    return LayoutText(file.label, read_text(file))
