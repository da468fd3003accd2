"""Lays a calculation's cells out on one worksheet: the amount and its check, the parameters, and a table per grain."""

import io
import itertools
import re
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, Final

import xlsxwriter
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from trueup.explain.calculation import Calculation, Made
from trueup.explain.explained_line import ExplainedLine
from trueup.explain.explanation import Explanation
from trueup.explain.formulas import shown
from trueup.explain.short import with_clock_times
from trueup.formula.grains import CONSTANT, Grain
from trueup.formula.graph import ValueType
from trueup.reports.live.cells import MISSING, SheetCell, as_decimal
from trueup.reports.live.formulas import Translator

AMOUNT_ROW: Final = 4
_FIRST_ROW: Final = 13
_MONEY: Final = "#,##0.00"
_ROLES: Final[dict[str, dict[str, Any]]] = {
    "input": {"font_color": "#0000FF", "bg_color": "#FFF8DC"},
    "default": {"font_color": "#0000FF", "bg_color": "#FFF8DC", "italic": True},
    "value": {"bg_color": "#E4E7EA"},
    "formula": {},
}
_LEGEND: Final = {
    "input": "An input or a parameter. Change it, and the amount follows.",
    "default": "An input that the file leaves blank, so that it has its default.",
    "value": "A value that is no formula here, and stays as it was settled whatever is changed.",
}


class Styles:
    """A workbook's formats, each made once."""

    def __init__(self, book: Any) -> None:
        self._book, self._made = book, dict[Hashable, Any]()

    def __call__(self, **properties: Any) -> Any:
        key = tuple(sorted(properties.items()))
        if key not in self._made:
            self._made[key] = self._book.add_format(properties)
        return self._made[key]


def live_workbook(explanation: Explanation, private: Callable[[str], str]) -> bytes:
    """A workbook of one sheet, whose total has the defined name `amount`."""
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        write_live_sheet(book.add_worksheet("Calculation"), Styles(book), explanation, private)
        book.define_name("amount", f"=Calculation!$B${AMOUNT_ROW + 1}")
    return data.getvalue()


def has_formulas(explanation: Explanation) -> bool:
    return any(line.calculation for line in explanation.lines)


def write_live_sheet(sheet: Any, style: Styles, explanation: Explanation, private: Callable[[str], str]) -> None:
    """The total is in column B of `AMOUNT_ROW`.

    `private` takes the folders out of a text. Rows are written in order.
    """
    lines = [_rounded(line) for line in explanation.lines if line.calculation]
    translator = Translator(min(line.period.start or 0 for line in lines))
    total = translator.total(lines)
    layout = _Layout(translator.cells, explanation.when[:10])

    def write(row: int, column: int, cell: SheetCell) -> None:
        is_money = cell.heading.endswith("($)") and isinstance(cell.value, Fraction) and not cell.value * 100 % 1
        look = style(**_ROLES[cell.role], num_format=_MONEY if is_money else 0, align="right")
        value = _as_shown(cell)
        if cell.formula:
            formula = translator.references.resolved(cell.formula, layout.addresses)
            sheet.write_formula(row, column, f"={formula}", look, value)
        elif isinstance(value, str):
            sheet.write_string(row, column, private(value), look) if value else sheet.write_blank(row, column, "", look)
        else:
            (sheet.write_boolean if isinstance(value, bool) else sheet.write_number)(row, column, value, look)

    sheet.set_column(0, 0, 34)
    sheet.set_column(1, layout.width, 17)
    sheet.freeze_panes(0, 1)
    sheet.set_landscape()
    _write_top(sheet, style, explanation, translator.references.resolved(total, layout.addresses), private)
    looks = {
        "title": style(bold=True, font_size=12),
        "heading": style(bold=True, text_wrap=True, valign="bottom", align="right", bg_color="#F4F6F8"),
        "name": style(
            font_color="#566370", font_size=9, text_wrap=True, valign="top", align="right", bottom=1, bg_color="#F4F6F8"
        ),
        "source": style(font_color="#566370", font_size=9, shrink=True),
        "note": style(font_color="#566370", font_size=9),
        "": None,
    }
    for (row, column), content in sorted(layout.contents.items()):
        if isinstance(content, SheetCell):
            write(row, column, content)
        else:
            if content[0] in ("heading", "name") and not column:
                sheet.set_row(row, 48 if content[0] == "heading" else 38)
            sheet.write_string(row, column, private(content[1]), looks[content[0]])


def _rounded(line: ExplainedLine) -> Calculation:
    """A step in plain Python need not round its amount, as the engine does."""
    assert line.calculation
    if line.calculation.op == "round":
        return line.calculation
    amount = None if line.amount is None else Fraction(line.amount)
    return Made("operation", amount, "round", [line.calculation, Made("constant", Fraction(2))])


def _as_shown(cell: SheetCell) -> Decimal | bool | str:
    value = cell.value
    if value is None:
        return MISSING
    if isinstance(value, bool | str):
        return value
    is_number = isinstance(value, Fraction | int) and cell.of.type is not ValueType.INSTANT
    return as_decimal(Fraction(value)) if is_number else shown(cell.of)


def _write_top(sheet: Any, style: Styles, about: Explanation, total: str, private: Callable[[str], str]) -> None:
    title, line, *paragraphs = about.heading()
    sheet.write_string(0, 0, title, style(bold=True, font_size=14))
    sheet.write_string(1, 0, line.rpartition(":")[0])
    sheet.write_string(2, 0, private(f"As settled: {about.summary}" if about.agrees else about.remarks[0]))
    bold, money = style(bold=True), style(bold=True, num_format=_MONEY, align="right")
    amount = MISSING if about.total is None else Decimal(about.total)
    sheet.write_string(AMOUNT_ROW, 0, "Amount, by the formulas below ($)", bold)
    formula = f'=IFERROR({total},"{MISSING}")' if about.total is None else f"={total}"
    sheet.write_formula(AMOUNT_ROW, 1, formula, money, amount)
    sheet.write_string(AMOUNT_ROW, 2, "  Payments are positive, and charges negative.")
    sheet.write_string(AMOUNT_ROW + 1, 0, "Amount in the ledger ($)", bold)
    if stored := [Decimal(each.stored) for each in about.lines if each.stored]:
        sheet.write_number(AMOUNT_ROW + 1, 1, sum(stored), money)
    else:
        sheet.write_string(AMOUNT_ROW + 1, 1, "no line", money)
    ours, theirs = (xl_rowcol_to_cell(AMOUNT_ROW + down, 1) for down in (0, 1))
    check = f'=IF(IFERROR(ROUND({ours}-{theirs},2)=0,FALSE),"agrees","differs")'
    sheet.write_string(AMOUNT_ROW + 2, 0, "Check", bold)
    sheet.write_formula(AMOUNT_ROW + 2, 1, check, money, "agrees" if stored and sum(stored) == amount else "differs")
    for row, (role, meaning) in enumerate(_LEGEND.items(), AMOUNT_ROW + 4):
        sheet.write_string(row, 0, role.capitalize(), style(**_ROLES[role]))
        sheet.write_string(row, 1, meaning)
    sheet.write_string(_FIRST_ROW - 2, 0, private(" ".join(paragraphs)), style(font_color="#566370", font_size=9))


class _Layout:
    """`contents` has a cell, or a style and a text, for each row and column."""

    def __init__(self, cells: Sequence[SheetCell], day: str) -> None:
        self.contents: dict[tuple[int, int], SheetCell | tuple[str, str]] = {}
        self._places: dict[SheetCell, tuple[int, int]] = {}
        self._day, self._row = day, _FIRST_ROW
        tables: dict[Grain, list[SheetCell]] = {}
        for cell in cells:
            tables.setdefault(cell.of.row[0] if cell.of.row else CONSTANT, []).append(cell)
        self._list(tables.pop(CONSTANT, []))
        for grain in sorted(tables, key=lambda grain: len(list(grain.lineage()))):
            self._table(grain, tables[grain])
        self.width = max(column for _, column in self.contents)

    def addresses(self, cells: Sequence[SheetCell]) -> str:
        """Neighbours in a column become a range."""
        places = sorted(self._places[cell][::-1] for cell in cells)
        runs = itertools.groupby(enumerate(places), lambda item: (item[1][0], item[1][1] - item[0]))
        ends = ([place for _, place in run] for _, run in runs)
        return ",".join(xl_range(*run[0][::-1], *run[-1][::-1]) for run in ends)

    def _put(self, cell: SheetCell, row: int, column: int) -> None:
        self.contents[row, column], self._places[cell] = cell, (row, column)

    def _list(self, cells: Sequence[SheetCell]) -> None:
        if cells:
            self.contents[self._row, 0] = "title", "For the whole line"
            for row, cell in enumerate(cells, self._row + 1):
                self.contents[row, 0] = "", cell.heading or cell.name
                self._put(cell, row, 1)
                self.contents[row, 2] = "note", f"  {cell.source or cell.name}"
            self._row += len(cells) + 2

    def _table(self, grain: Grain, cells: Sequence[SheetCell]) -> None:
        """Inputs come first, those of each table behind a column of its file and row."""
        top, periods = self._row, {cell.of.row: cell.of for cell in cells if cell.of.row}
        rows = {key: top + 3 + number for number, key in enumerate(sorted(periods, key=lambda key: key[1]))}
        self.contents[top, 0] = "title", f"For each {grain.name}"
        self._head(top, 0, grain.name.capitalize(), "")
        self.contents |= {
            (rows[key], 0): ("", with_clock_times(str(of.period), self._day)) for key, of in periods.items()
        }
        groups: dict[str, dict[Hashable, list[SheetCell]]] = {}
        for cell in sorted(cells, key=lambda cell: not _table_name(cell)):
            groups.setdefault(_table_name(cell), {}).setdefault(cell.column, []).append(cell)
        columns = itertools.count(1)
        for name, group in groups.items():
            if name:
                self._head(top, column := next(columns), "File and row", name)
                sources: dict[int, dict[str, None]] = {}
                for cell in itertools.chain(*group.values()):
                    sources.setdefault(rows[cell.of.row or (grain, 0)], {})[cell.source] = None
                self.contents |= {(row, column): ("source", "; ".join(its)) for row, its in sources.items()}
            for its_cells in group.values():
                first, column = its_cells[0], next(columns)
                why = next((f" ({cell.source})" for cell in its_cells if cell.source and not name), "")
                self._head(top, column, first.heading, first.name[:200] + why)
                for cell in its_cells:
                    self._put(cell, rows[cell.of.row or (grain, 0)], column)
        self._row += len(rows) + 4

    def _head(self, top: int, column: int, heading: str, name: str) -> None:
        self.contents[top + 1, column], self.contents[top + 2, column] = ("heading", heading), ("name", name)


def _table_name(cell: SheetCell) -> str:
    """The name under which the rule reads an input's table."""
    return re.split(r"[. ]", cell.name)[0] if cell.of.kind == "input" and cell.source else ""
