"""A file that is wrong or ambiguous gets a message that names the place, the cause and the fix."""

import io
import subprocess
import sys
import zipfile

import polars as pl
import pytest
import xlsxwriter

import trueup
from tests.support import toy
from trueup import InputError

CLEAN = toy.FILES["harvest"]
SEMICOLONS = "picker;hour_beginning;weight_kg\nP1;2023-08-01 09:00;"

FAULTS = {
    "blank": (CLEAN.replace("1234.5", ""), "line 3, column weight_kg: is blank"),
    "NaN": (CLEAN.replace("1234.5", "NaN"), "line 3, column weight_kg: 'NaN' is not a number"),
    "infinity": (CLEAN.replace("2.25", "inf"), "line 4, column bruised_kg: 'inf' is not a number"),
    "negative": (CLEAN.replace("1234.5", "-1"), "'-1' is negative"),
    "too large": (CLEAN.replace("1234.5", "1e12"), "is too large"),
    "huge exponent": (CLEAN.replace("1234.5", "1e999999999"), "is not a number"),
    "misplaced comma": (CLEAN.replace("1234.5", '"12,34"'), "is not a number in a file with decimal points"),
    "unquoted comma": (CLEAN.replace("1234.5", "1,234.5"), "line 3: has 7 cells where the header has 6"),
    "point or thousands": (SEMICOLONS + "1.234", "is ambiguous"),
    "comma or thousands": ((SEMICOLONS + "1,234").replace(";", "\t"), "is ambiguous"),
    "both marks": (SEMICOLONS + "1,5\nP1;2023-08-01 23:00;1.5\n", "is not a number in a file with decimal points"),
    "flag": (CLEAN.replace("true", "maybe"), "'maybe' is neither true nor false"),
    "choice": (CLEAN.replace("cider", "juice"), "Use one of: table_fruit, cider"),
    "unknown picker": (CLEAN.replace("P2", "P22"), "line 5, column picker: 'P22' is not in pickers. Did you mean P2?"),
    "conflict": (CLEAN + "P1,2023-08-01 09:00,11,2,false,cider\n", "line 6, column weight_kg: conflicts with"),
    "off the hour": (CLEAN.replace("T09:00", "T09:30"), "is not on the hour"),
    "repeated hour": (CLEAN.replace("2023-08-01T09:00:00-04:00", "2023-11-05 01:00"), "is ambiguous: clocks went back"),
    "skipped hour": (CLEAN.replace("2023-08-01T09:00:00-04:00", "2023-03-12 02:00"), "did not exist"),
    "wrong zone": (CLEAN.replace("T09:00:00-04:00", " 09:00 EST"), "was not in force then"),
    "day first": (CLEAN.replace("2023-08-01T09:00:00-04:00", "13/8/2023 9:00"), "with its day first"),
    "dotted date": (
        CLEAN.replace("2023-08-01T09:00:00-04:00", "01.08.2023 09:00"),
        "its day or its month may come first",
    ),
    "no time of day": ("picker,hour_beginning,weight_kg\nP1,2023-08-01,1\n", "has no time of day"),
    "hour ending in brackets": (
        CLEAN.replace("hour_beginning", "hour_beginning (HE)"),
        "seems to give the end",
    ),
    "bare hour": ("picker,day,hour,weight_kg\nP1,2023-08-01,9,1\n", "does not say whether hours begin or end"),
    "hour 24": ("picker,day,hour_beginning,weight_kg\nP1,2023-08-01,24,1\n", "may be hours ending"),
    "misspelt optional column": (CLEAN.replace("bruised_kg", "brused_kg"), "looks like bruised_kg"),
    "missing column": (CLEAN.replace("weight_kg", "wieght"), "column weight_kg: is missing"),
    "repeated column": (CLEAN.replace("bruised_kg", "Weight KG"), "says the same as the earlier column"),
    "scaled unit": (CLEAN.replace("weight_kg", "weight_kg (000s)"), "the header says 000"),
    "cut short": (CLEAN[:-12], "line 5: has 5 cells where the header has 6"),
    "open quote": (CLEAN.replace("P2", '"P2'), "line 5: has a quote that is misplaced"),
    "no header": (CLEAN.partition("\n")[2], "has no header row"),
    "empty": ("", "has no header row"),
    "binary": (b"picker\0\1\2" * 9, "is not a text file"),
    "long line": (CLEAN + "x" * 200_000 + "\n", "longer than the limit"),
    "many columns": (CLEAN.replace("grade", "grade" + ",x" * 2000), "over the limit of 1,000"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_a_fault_is_named_and_nothing_is_written(fault, settle_toy, tmp_path):
    text, message = FAULTS[fault]
    with pytest.raises(InputError) as error:
        settle_toy(toy.write(tmp_path / "in", harvest=text), out=tmp_path / "new" / "run", keep_going=True)
    assert message in str(error.value)
    assert all(problem.file.endswith("harvest.csv") and problem.cure for problem in error.value.problems)
    assert [child.name for child in tmp_path.iterdir()] == ["in"]


def test_one_pass_finds_bad_cells_in_every_file_and_the_missing_inputs_too_grouped_and_capped(toy_registry, tmp_path):
    harvest = CLEAN + "".join(f"P1,2023-09-{day:02} 09:00,x,0,false,\n" for day in range(1, 21))
    toy.write(
        tmp_path,
        harvest=harvest,
        tips="day,jar\nyesterday,5\n",
        fruit_prices=toy.FILES["fruit_prices"].replace("T13", "T14"),
    )
    text = str(InputError(*trueup.check(tmp_path, registry=toy_registry, tariff="orchard").problems))
    assert text.startswith("22 problems")
    assert text.count("'x' is not a number") == 5
    for expected in (
        "... and 15 more like this",
        "'yesterday' is not a date",
        "fruit_prices has no row for field north",
    ):
        assert expected in text


def test_a_nan_in_a_typed_column_is_not_a_blank(settle_toy):
    with pytest.raises(InputError, match="'NaN' is not a number"):
        settle_toy({"tips": pl.DataFrame({"day": ["2023-08-01"], "jar": [float("nan")]})})


def test_a_spreadsheet_error_is_not_a_blank(settle_toy, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "harvest.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(1, 2, ["picker", "hour_beginning", "weight_kg", "bruised_kg"])
        sheet.write_row(2, 2, ["P1", "2023-08-01 09:00", 1])
        sheet.write_formula(2, 5, "=1/0", None, "#DIV/0!")
    with pytest.raises(InputError, match="line 3, column bruised_kg: '#DIV/0!' is not a number"):
        settle_toy(tmp_path)


def zipped(name, data, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as archive:
        archive.writestr(name, data)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.zip", zipped("harvest.csv", CLEAN)[:-30], "not a whole zip"),
        (
            "a.zip",
            zipped("harvest.csv", CLEAN, zipfile.ZIP_STORED).replace(b"1234", b"4321"),
            "cut short or damaged",
        ),
        (
            "a.zip",
            zipped("b.zip", zipped("c.zip", zipped("d.zip", zipped("harvest.csv", CLEAN)))),
            "nested deeper than the limit",
        ),
        ("harvest.xlsx", b"not a workbook", "not a whole .xlsx"),
        ("harvest.parquet", b"PAR1 cut", "not a whole Parquet"),
        ("harvest.xls", b"old", "cannot be read"),
    ],
    ids=["cut zip", "changed zip", "nested zip", "workbook", "parquet", "old workbook"],
)
def test_a_broken_container(name, data, message, settle_toy, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=message):
        settle_toy(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="it caps memory and processor time as Linux does")
@pytest.mark.slow
def test_past_a_limit_it_refuses_within_little_memory_and_time(tmp_path):
    header = b"participant,zone,hour_beginning,side,mw\n"
    with (
        zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("virtuals.csv", "w") as member,
    ):
        member.writelines([header, *[b"\n" * 2**20] * 200])
    with (tmp_path / "virtuals.csv").open("wb") as file:
        file.writelines([header, *[b"x" * 2**20] * 100])
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet("bids")
        sheet.write(0, 0, "resource")
        sheet.write(1_000_000, 900, 1)
    capped = (
        "import resource as r, trueup.cli as c; r.setrlimit(r.RLIMIT_DATA, (2**30,) * 2); "
        "r.setrlimit(r.RLIMIT_CPU, (20, 20)); c.main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", capped, "check", tmp_path], capture_output=True, text=True, check=False
    )
    assert done.returncode == 2
    for message in ("expands to", "longer than the limit", "spans more than the limit"):
        assert message in done.stderr
