"""An ordinary file gives the same ledger as a clean one."""

import csv
import datetime as dt
import io
import re
import zipfile
from decimal import Decimal

import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from tests.support import toy
from trueup.ingest.formats import delimited
from trueup.store import row_buffer

CLEAN = toy.FILES["harvest"]
HEADER, *BODY = CLEAN.splitlines()


def with_header(header):
    return "\n".join([header, *BODY])


def with_times(form):
    return re.sub(r"2023-\S*?-04:00", lambda found: form(dt.datetime.fromisoformat(found[0])), CLEAN)


def rewritten(**dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(csv.reader(CLEAN.splitlines()))
    return text.getvalue()


FORMS = {
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a BOM": CLEAN.encode("utf-16-be"),
    "UTF-16 with tabs and CR LF": rewritten(delimiter="\t").encode("utf-16"),
    "Windows-1252": f"Récolte – août\n{CLEAN}".encode("cp1252"),
    "semicolons": rewritten(delimiter=";"),
    "decimal commas": rewritten(delimiter=";").replace(".", ","),
    "points for thousands": rewritten(delimiter=";").replace(".", ",").replace("1234", "1.234"),
    "all quoted": rewritten(quoting=csv.QUOTE_ALL),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "title rows": 'sep=,\nThe "harvest, 2023\n\npicked by hand,,,\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "trailing empty columns": CLEAN.replace("\n", ",,\n"),
    "trailing commas below the header only": "\n".join([HEADER, *(f"{row}," for row in BODY)]),
    "short rows": CLEAN.replace("false,\n", "false\n"),
    "extra columns": CLEAN.replace("\n", ',"a note,\nof two lines"\n').replace('"a note,\nof two lines"', "remarks", 1),
    "spaces": CLEAN.replace(",", " , "),
    "repeated header": CLEAN + HEADER + "\n",
    "repeated rows": CLEAN + BODY[0],
    "header's case and units": with_header("Picker,HOUR BEGINNING (ET),Weight [kg],Bruised-KG,Rained?,GRADE"),
    "wrapped header": with_header('picker,"hour\nbeginning",weight_kg,bruised_kg,rained,grade'),
    "other names": with_header("picker,HB,Hr Picked Weight (kg),bruised_kg,rained,grade"),
    "other order": "\n".join(",".join(reversed(row.split(","))) for row in CLEAN.splitlines()),
    "choices": CLEAN.replace("table_fruit", "Table Fruit").replace("cider", "CIDER"),
    "Y/N": CLEAN.replace("true", "Y").replace("false", "n"),
    "yes/no": CLEAN.replace("true", "Yes").replace("false", "NO"),
    "1/0": CLEAN.replace("true", "1").replace("false", "0"),
    "dollars": CLEAN.replace("1234.5", '"$1,234.50"'),
    "exponents": CLEAN.replace("0.001", "1E-3"),
    "float noise": CLEAN.replace("2.25", "2.2499999999999996"),
    "AM and PM": with_times(lambda t: f"{t.month}/{t.day}/{t.year} {(t.hour - 1) % 12 + 1}:00 {t:%p}"),
    "slashes": with_times(lambda t: f"{t:%Y/%m/%d %H:%M}"),
    "UTC": with_times(lambda t: f"{t.astimezone(dt.UTC):%Y-%m-%dT%H:%M:%SZ}"),
    "UTC in the header": with_times(lambda t: f"{t.astimezone(dt.UTC):%Y-%m-%d %H:%M}").replace(
        "hour_beginning", "hour_beginning (UTC)"
    ),
    "Excel serials": with_times(lambda t: f"{45138 + t.day + Decimal(t.hour) / 24:.10f}"),
    "day and hour": with_times(lambda t: f"{t:%m/%d/%Y},{t.hour}").replace("hour_beginning", "Date,Hour Beginning"),
    "day and clock": with_times(lambda t: f"{t:%Y-%m-%d,%H:%M}").replace(
        "hour_beginning", "operating_day,hour_beginning"
    ),
}


@pytest.fixture
def clean(settle_toy, tmp_path):
    return settle_toy(toy.write(tmp_path / "clean")).ledger


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_a_text_file(form, clean, settle_toy, tmp_path):
    assert settle_toy(toy.write(tmp_path / "messy", harvest=FORMS[form])).ledger.equals(clean)


def test_negative_numbers_in_brackets(clean, settle_toy, tmp_path):
    prices = toy.FILES["fruit_prices"].replace("-12.30", "($12.30)")
    assert settle_toy(toy.write(tmp_path / "messy", fruit_prices=prices)).ledger.equals(clean)


def test_a_clean_file_stays_on_the_fast_path(clean, settle_toy, tmp_path, monkeypatch):
    for slow in (
        "ingest.formats.delimited._Text.parse_slow",
        "ingest.cells.read_number",
        "schema.times.read_stamp",
    ):
        monkeypatch.setattr(f"trueup.{slow}", None)
    assert settle_toy(tmp_path / "clean").ledger.equals(clean)


def typed(name):
    rows = pl.read_csv(toy.FILES[name].encode(), infer_schema_length=None)
    return rows.with_columns(pl.col("^hour_beginning$").str.to_datetime(time_zone="America/New_York"))


def test_a_workbook_with_a_sheet_for_each_table(clean, settle_toy, tmp_path):
    with xlsxwriter.Workbook(
        tmp_path / "orchard.xlsx", {"default_date_format": "m/d/yy h:mm", "remove_timezone": True}
    ) as book:
        book.add_worksheet("Read me").write(0, 0, "Our figures")
        book.add_worksheet("Empty")
        for name in toy.FILES:
            sheet = book.add_worksheet(name.title().replace("_", " "))
            sheet.write(0, 0, "A title")
            for number, row in enumerate([typed(name).columns, *typed(name).rows()], 2):
                sheet.write_row(number, 1, [cell + 2e-16 if isinstance(cell, float) and cell else cell for cell in row])
    run = settle_toy(tmp_path / "orchard.xlsx")
    assert run.ledger.equals(clean)
    assert run.input("harvest").select("file", "line").row(0) == (f"{tmp_path}/orchard.xlsx[Harvest]", 4)


def test_parquet_polars_and_pandas(clean, settle_toy, tmp_path):
    for name in toy.FILES:
        typed(name).write_parquet(tmp_path / "clean" / f"{name}.parquet")
        (tmp_path / "clean" / f"{name}.csv").unlink()
    assert settle_toy(tmp_path / "clean").ledger.equals(clean)
    assert settle_toy(*map(typed, toy.FILES)).ledger.equals(clean)
    assert settle_toy({name: pd.read_csv(io.StringIO(text)) for name, text in toy.FILES.items()}).ledger.equals(clean)
    assert clean.schema["amount"] == pl.Decimal(18, 2)


def test_a_cluttered_folder_with_zips_and_several_files_for_a_table(clean, settle_toy, tmp_path):
    folder = toy.write(
        tmp_path / "messy",
        harvest=None,
        pickers=None,
        unknown_export=toy.FILES["pickers"],
        notes="what,why\nthis,that\n",
    )
    (folder / "harvest").mkdir()
    (folder / "harvest" / "a.tsv").write_text("\n".join([HEADER, *BODY[:2]]).replace(",", "\t"))
    inner = io.BytesIO()
    with zipfile.ZipFile(inner, "w") as archive:
        archive.writestr("deep/Harvest August.csv", "\n".join([HEADER, *BODY[2:]]))
        archive.writestr("__MACOSX/._x.csv", b"\0")
    with zipfile.ZipFile(folder / "more.zip", "w") as archive:
        archive.writestr("inner.zip", inner.getvalue())
    for name in ("README.md", "README.txt", "uv.lock", "~$harvest.xlsx", ".~lock.harvest.csv#", "photo.png"):
        (folder / name).write_bytes(b"\0\1")
    (folder / "loop").symlink_to(folder)
    (folder / ".trueupignore").write_text("# not inputs\nNotes.*\n")
    settle_toy(folder, out=folder / "earlier")
    run = settle_toy(folder, folder / "harvest")
    assert run.ledger.equals(clean)
    assert [word in " ".join(run.notices) for word in ("earlier run", "notes.csv", "photo.png", "README")] == [
        True,
        True,
        True,
        False,
    ]


def test_more_than_six_decimals_are_rounded_with_a_notice(settle_toy, tmp_path):
    run = settle_toy(toy.write(tmp_path, harvest=CLEAN.replace("0.001", "0.0010005")))
    assert run.input("harvest")["weight_kg"][-1] == Decimal("0.001001")
    assert any("rounded" in notice and "line 5" in notice for notice in run.notices)


@pytest.mark.parametrize("order", ["by picker", "by hour", "with a repeat"])
def test_a_file_of_many_blocks_keeps_its_rows_and_line_numbers(order, settle_toy, tmp_path, monkeypatch):
    for module, name, value in (
        (delimited, "BLOCK_BYTES", 2000),
        (row_buffer, "KEPT_BYTES", 0),
    ):
        monkeypatch.setattr(module, name, value)
    hours = [f"2023-08-{day:02} {hour:02}:00" for day in range(3, 13) for hour in range(24)]
    rows = [(picker, hour) for picker in ("P2", "P1") for hour in hours]
    rows = sorted(rows, key=lambda row: row[1]) if order == "by hour" else rows
    harvest = [f"{picker},{hour},{line}" for line, (picker, hour) in enumerate(rows, 2)]
    harvest = "\n".join(
        ["picker,hour_beginning,weight_kg", *harvest, *(harvest[:1] if order == "with a repeat" else []), ""]
    )
    run = settle_toy(
        toy.write(
            tmp_path,
            harvest=harvest,
            fruit_prices="field,hour_beginning,price\n" + "".join(f"north,{hour},1\n" for hour in hours),
        )
    )
    stored = run.input("harvest")
    assert stored["weight_kg"].to_list() == stored["line"].to_list()
    assert sorted(run.ledger.filter(settlement="wage")["amount"]) == list(range(2, 482))
