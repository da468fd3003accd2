import datetime as dt
import json

import openpyxl
import polars as pl
import pytest

import trueup
from tests.support import sites
from tests.support.awkward import NAMES
from trueup.reports import page_calculations, text, workbook
from trueup.reports.formats import Format
from trueup.runs import lines as lines_module


def test_the_workbook_has_real_values_and_goes_on_to_the_next_sheet(awkward, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 7)
    trueup.write_report(awkward, tmp_path / "run.xlsx")
    book = openpyxl.load_workbook(tmp_path / "run.xlsx")
    assert book.sheetnames[:5] == ["Summary", "Days", "Lines", "Lines 2", "Notices"]
    lines = book["Lines"]
    assert (lines.freeze_panes, lines.auto_filter.ref, book["Lines 2"].max_row) == ("A2", "A1:N8", 6)
    day, hour, zone, _, entity, _, _, _, amount, quantity, price, *_ = lines[4]
    assert (quantity.value, price.value, "$" in quantity.number_format) == (9, 10.5, False)
    assert (day.value, hour.value, zone.value) == (dt.datetime(2023, 8, 1), dt.datetime(2023, 8, 1), "EDT")
    assert (entity.value, entity.data_type, amount.value, "$#,##0.00" in amount.number_format) == (
        "=1+1",
        "s",
        94.5,
        True,
    )
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    assert any("dam_prices has no row" in str(cell.value) for cell in book["Notices"]["B"])


def test_names_are_inert_in_the_terminal_and_in_csv_and_exact_in_json(awkward, cli):
    table, as_csv, as_json = (cli("show", awkward.path, "--format", form) for form in ("table", "csv", "json"))
    assert "[bold]\\x1b[31mred" in table.out
    assert (
        "\x1b"
        not in table.out
        + table.err
        + as_csv.out
        + cli("explain", awkward.path, "dam_energy", NAMES[2], "2023-08-01").out
    )
    assert ("'=1+1", "-18.00") in {(row["entity"], row["amount"]) for row in as_csv.rows}
    assert '"entity": "=1+1"' in as_json.out


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_ledger_is_printed_the_same_in_chunks_and_is_never_held_whole(awkward, cli, monkeypatch, form):
    whole = cli("show", awkward.path, "--format", form).out
    heights, as_texts = [], text.as_texts
    monkeypatch.setattr(lines_module, "ROW_GROUP", 5)
    monkeypatch.setattr(text, "as_texts", lambda rows: heights.append(rows.height) or as_texts(rows))
    assert cli("show", awkward.path, "--format", form).out == whole
    assert heights == [5, 5, 2]


@pytest.mark.parametrize(
    "columns",
    [
        {"name": ['"é\n\x1b😀\\', None, ""], "count": [1, None, -2], "flag": [True, False, None]},
        {"blank": pl.Series([None] * 3, dtype=pl.String)},
        {"items": [[1, 2], [], None], "share": [0.5, None, 1e30]},
        {"name": pl.Series(dtype=pl.String)},
    ],
)
def test_json_in_chunks_is_what_the_standard_library_writes(columns, capsys, monkeypatch):
    rows = pl.DataFrame(columns)
    monkeypatch.setattr(text, "CHUNK_ROWS", 2)
    text.write_rows(rows, Format.JSON)
    assert capsys.readouterr().out == json.dumps(rows.to_dicts(), indent=1) + "\n"


def test_a_page_works_out_what_a_days_plain_lines_share_only_a_few_times(tmp_path, monkeypatch):
    """The largest lines, which come first, alternate between the days."""
    names, asked = [f"S{number}" for number in range(20)], []

    def lines(book, day):
        asked.append(day)
        return [trueup.Line("ACME", name, day) for name in names]

    levy = sites.plain_rule(lambda book, line: 10 * names.index(line.entity) + line.day.day, lines, per=trueup.DAY)
    register = pl.DataFrame({"site": names, "participant": "ACME", "fee": 0})
    used = pl.DataFrame({"site": "S0", "hour_beginning": ["2024-01-01 00:00", "2024-01-02 00:00"], "mwh": 1})
    run = sites.settle(levy, data={"sites": register, "usage": used})
    monkeypatch.setattr(page_calculations, "ALL_FORMULAS", 0)
    trueup.write_report(run, tmp_path / "page.html")
    assert run.ledger.height == 40 and len(asked) <= 8
