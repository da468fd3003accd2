"""Every shortcut in reading must give the rows, problems and notices that the careful way gives."""

import random

import polars as pl
import pytest

import trueup
from trueup import InputError, columns
from trueup.ingest import cells
from trueup.ingest.diagnostics import Diagnostics
from trueup.ingest.dialect import Dialect
from trueup.ingest.formats import delimited
from trueup.ingest.formats.sheets import MISFIT, Header
from trueup.schema import limits, times
from trueup.schema.columns import Kind
from trueup.schema.numbers import DecimalMark
from trueup.store.store import InputSource

NUMBERS = [
    *("0.1234567", "1.0000005", "-1.0000005", "2.00000049999999999", "0.30000000000000004", "1.5000000000"),
    *("999999.999999", "999999.9999999999999", "1000000", "-9223372.036855", "18446744.073709551616"),
    *("999999999999.999999", "999999999999.9999995", "1000000000000", "9" * 40, "0" * 30 + "7"),
    *("1e3", "1E-7", "-2.5e+2", "1e12", "1e", "e5", "1e-400", "1e400", "1e1.5", "0x10", "1_000", "inf", "NaN"),
    *("+5", "-0", "--5", "+-5", "-+5.5", "5-", "−5", "5.-3", "5.+3", ".5", "5.", "-.5", ".", "-", "1.2.3"),
    *(" 5", "5 ", "- 5", "\t5", "5\u00a0", "1 000", "1,000", "1.000", "1,5", "1,000.50", "1'000", "$5", "(5)", "5%"),
    *("", " ", '"', "٣", "\uff15", "1.\uff15", "²", "true", "#N/A"),
]
TIMES = [
    *("2023-11-05T01:30:00-04:00", "2023-11-05T01:30:00-05:00", "2023-08-01T09:00:00Z", "2023-08-01T09:00:00+00:00"),
    *("2023-08-01T24:00:00-04:00", "2023-08-01T09:00:60-04:00", "2023-02-30T09:00:00-05:00", "2023-08-01T09:00:00"),
    *("2023-08-01 09:00:00-04:00", "2023-08-01T09:00:00-07:00", "2023-08-01T09:00:00.5Z", "1969-12-31T09:00:00Z"),
    *("2100-01-01T09:00:00Z", " 2023-08-01T09:00:00Z", "2023-08-01T09:00:00Z ", "\uff12023-08-01T09:00:00Z", "", "x"),
]
NAMES = [
    *("GEN_1", "a b", "7", "7.0", "A (2)", " A", "A ", "A\t", "A\n", "A\u00a0", "e\u0301", "é", "", " ", '"', "''"),
    *("Total", "sub-total", "Grand Total:", "T.O.T.A.L.S", "\uff34otal", "Total 2", "#N/A", "#UNCALCULATED_FORMULA"),
    *("n" * limits.NAME_LENGTH, "n" * (limits.NAME_LENGTH + 1)),
]
CELLS = [
    '""',
    '"a,b"',
    '","',
    '"a""b"',
    '"a "',
    ' "a"',
    '"a\nb"',
    '"\n1,2,3\n"',
    '"',
    '3"',
    '"a"b"c"',
    " ",
    "",
    "é",
    "1,2",
]
LINES = ["", ",,", "1", "1,2", "Total,5", "1,2,3,", "1,2,3,4", '"a,b",2']


def columns_with(awkward, plain):
    """Each awkward text among plain ones and blanks, and then some seeded mixtures."""
    chance = random.Random(1)
    yield from ([*plain, text, *plain, text] for text in awkward)
    yield from (chance.choices([*chance.sample(awkward, 3), *plain, None], k=12) for _ in range(15))


def outcome(read, texts, marks=DecimalMark.POINT):
    diagnostics = Diagnostics([InputSource("test")])
    origin = pl.DataFrame({"_source": 0, "_line": range(len(texts))})
    in_two_chunks = pl.Series(texts[:3], dtype=pl.String).append(pl.Series(texts[3:], dtype=pl.String))
    values = read(cells.CellReader(origin, diagnostics, Dialect(marks=marks)), in_two_chunks)
    # A notice that two ways of reading both add to lists more examples, so those are left out.
    return values.to_list(), diagnostics.problems, [notice.partition(" (")[0] for notice in diagnostics.notices]


@pytest.mark.parametrize("marks", [DecimalMark.POINT, DecimalMark.COMMA])
def test_numbers_in_bulk_are_those_read_one_by_one(marks, monkeypatch):
    def read(reader, texts):
        return reader.numbers(texts, columns.number("n"), "n")

    cases = list(columns_with(NUMBERS, ["3", "-40"]))
    in_bulk = [outcome(read, texts, marks) for texts in cases]
    monkeypatch.setattr(cells, "read_plain", lambda texts, marks: pl.Series(dtype=pl.Int64).clear(len(texts)))
    for texts, found in zip(cases, in_bulk, strict=True):
        assert found == outcome(read, texts, marks), texts


def test_times_in_bulk_are_those_read_one_by_one(monkeypatch):
    def read(reader, texts):
        return reader.instants(texts, "t", None, strict_zone=True)

    cases = list(columns_with(TIMES, ["2023-08-01T10:05:00-04:00", "2023-01-01T00:00:00-05:00"]))
    in_bulk = [outcome(read, texts) for texts in cases]
    monkeypatch.setattr(times, "read_iso", lambda texts: None)
    for texts, found in zip(cases, in_bulk, strict=True):
        assert found == outcome(read, texts), texts


def test_names_in_bulk_are_those_read_one_by_one(monkeypatch):
    def read(reader, texts):
        return reader.names(texts, columns.text("name"), "name")

    cases = list(columns_with(NAMES, ["P1", "P2"]))
    in_bulk = [outcome(read, texts) for texts in cases]
    monkeypatch.setattr(cells, "_are_plain_names", lambda texts: False)
    for texts, found in zip(cases, in_bulk, strict=True):
        assert found == outcome(read, texts), texts


def parsed(text, parse):
    try:
        rows = parse(delimited._Text("test", Header(("a", "b", "c"), 1, used=2), 3, text.encode(), 2))
    except InputError as error:
        return error.problems
    # Spaces at a cell's ends, and blank rows, are dropped later on either way.
    rows = rows.with_columns(pl.col(pl.String).fill_null("").str.strip_chars())
    rows = rows.with_columns(rows.get_column(MISFIT, default=pl.Series(MISFIT, [None] * rows.height, pl.UInt32)))
    return [row for row in rows.rows() if any(row[1:])]


@pytest.mark.slow
def test_rows_split_by_polars_or_in_pieces_are_those_split_by_the_csv_module(monkeypatch):
    monkeypatch.setattr(delimited, "FEWEST_TO_HALVE", 2)
    chance = random.Random(1)
    for _ in range(400):
        odd, end = chance.sample(CELLS, 2), "\n"
        lines = [",".join(chance.choices(["1", '"x"', *odd], [12, 2, 1, 1], k=3)) for _ in range(8)]
        if chance.random() < 0.4:
            lines.insert(chance.randrange(9), chance.choice(LINES))
        text = end.join(lines) + end
        assert parsed(text, delimited._Text.parse) == parsed(text, delimited._Text.parse_slow), text


@pytest.mark.parametrize("line", ["1,,\n", "é,a cell that is too long to lie inline,\n", '"a,b","""",3\n'])
def test_whole_rows_do_not_take_the_slow_way(line):
    block = delimited._Text("test", Header(("a", "b", "c"), 1), 3, line.encode() * 100, 2)
    assert block.parse_fast().height == 100


DAYS = ["8/1/2023 9:00 AM", "1 Aug 2023", "aug 1, 2023", "Aug-23", "2023-08", "8/2023", "20230801", "45139", "1.8.2023"]
FUEL = columns.choice("fuel", ["gas", "No. 2 oil", "$ 5"])
READS = {
    "number": (lambda reader, texts: reader.numbers(texts, columns.number("n"), "n"), NUMBERS, "{}.5 MW"),
    "ratio": (lambda reader, texts: reader.numbers(texts, columns.number("n", "ratio"), "n", 9), NUMBERS, "{}.1.2"),
    "time": (lambda reader, texts: reader.stamps(texts, "t").to_struct(), TIMES + DAYS, "1.8.2023 {}"),
    "day": (lambda reader, texts: reader.dates(texts, Kind.DAY, "t"), TIMES + DAYS, "day {}"),
    "month": (lambda reader, texts: reader.dates(texts, Kind.MONTH, "t"), TIMES + DAYS, "{}x"),
    "flag": (lambda reader, texts: reader.flags(texts, "f"), ["Yes", "n", "1.0", "0", "TRUE"], "{}"),
    "choice": (lambda reader, texts: reader.names(texts, FUEL, "fuel"), ["GAS", "no 2 oil", "$5"], "coal {}"),
}


@pytest.mark.parametrize("kind", READS)
def test_few_of_many_distinct_bad_cells_are_read(kind, monkeypatch):
    (read, _, form), one_by_one = READS[kind], []
    monkeypatch.setattr(cells, "_refuse_stand_in", one_by_one.append)
    _, problems, _ = outcome(read, [form.format(n) for n in range(2, 3002)])
    assert sum(1 + problem.more for problem in problems) == 3000
    assert len(one_by_one) == cells.MANY_FAULTS


@pytest.mark.parametrize("before", [0, 1, 5000, 8333])
def test_a_line_just_over_the_limit_is_refused_wherever_it_lies(before, toy_registry, tmp_path):
    text = "picker,participant,field\n" + "1,2,3\n" * before + "1,2," + "3" * (limits.LINE_BYTES - 3) + "\n1,2,3\n"
    (tmp_path / "pickers.csv").write_text(text)
    with pytest.raises(InputError, match=f"line {before + 2}: has a line longer than the limit"):
        trueup.read(tmp_path, registry=toy_registry)
