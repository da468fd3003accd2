"""Quotes in text files that open no cell: ditto marks and inches, beside remarks that are rightly quoted."""

import pytest

import trueup
from trueup import InputError
from trueup.ingest.formats import delimited

HEADER = ["picker", "hour_beginning", "weight_kg", "bruised_kg"]


def text_with(remarks, position=4, separator=",", end="\n"):
    """A harvest with a row for each remark, whose weights count up from 1."""
    rows = [list(HEADER), *(["P1", f"2023-08-01 {hour:02}:00", str(hour + 1), "0"] for hour in range(len(remarks)))]
    for row, remark in zip(rows, ["remark", *remarks], strict=True):
        row.insert(position, remark)
    return "".join(separator.join(row) + end for row in rows)


@pytest.fixture
def read(tmp_path, toy_registry):
    def read(text):
        (tmp_path / "harvest.csv").write_bytes(text.encode())
        found = trueup.read(tmp_path, registry=toy_registry)
        return found.frames["harvest"]["weight_kg"].to_list(), [n for n in found.notices if "ignored" not in n]

    return read


REMARKS = {
    "two dittos": ["wet", '"', "dry", '"'],
    "dittos in a run": ["wet", '"', ' " ', '"'],
    "a ditto before a quoted remark": ["wet", '"', '"dry, late"', "wet"],
    "inches": ['3" apples', "wet", 'over 4"', '2" to 3"'],
    "remarks of several lines": ['"wet,\nlate, cold, 2, 3"', '"\ndry"', '"wet\n"', '", and late"'],
    "all together": ['3" apples', '"wet\nlate"', '"', '"', "dry", '"a ""b""\nc"', '"'],
}


@pytest.mark.parametrize("remarks", REMARKS.values(), ids=REMARKS)
@pytest.mark.parametrize(("position", "separator", "end"), [(4, ",", "\n"), (0, ";", "\r\n"), (2, "\t", "\n")])
def test_every_row_is_read(remarks, position, separator, end, read):
    assert read(text_with(remarks, position, separator, end)) == (list(range(1, len(remarks) + 1)), [])


@pytest.mark.parametrize("size", [1, 50, 90, 130])
def test_every_row_is_read_wherever_a_block_ends(size, read, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", size)
    assert read(text_with(REMARKS["all together"]).rstrip()) == ([1, 2, 3, 4, 5, 6, 7], [])


def test_two_dittos_on_one_line_do_not_shift_its_cells(read):
    text = 'picker,hour_beginning,tree,row,weight_kg,bruised_kg\nP1,2023-08-01 09:00,",",10,2\n'
    assert read(text) == ([10], [])


def test_a_quoted_cell_that_holds_rows_is_refused(read):
    with pytest.raises(InputError, match="line 2: has a quote that is misplaced"):
        read(text_with(['"wet', "dry", 'over 4"', "wet"]))


def test_a_quoted_comma_does_not_make_up_for_a_cell_that_another_row_lacks(read):
    with pytest.raises(InputError, match="line 3: has 3 cells"):
        read(text_with(['"dry, late, cold"', "wet"], position=0).replace(",2,0", ""))


def test_an_open_quote_in_the_header_takes_no_rows(read):
    assert read(text_with(["wet", "dry", 'over 4"']).replace("remark", '"remark')) == ([1, 2, 3], [])


def test_a_ditto_is_no_number(read):
    with pytest.raises(InputError) as refusal:
        read(text_with(["wet"] * 4).replace(",2,", ',",').replace(",4,", ',",'))
    assert [(problem.line, problem.column) for problem in refusal.value.problems] == [
        (3, "weight_kg"),
        (5, "weight_kg"),
    ]


@pytest.mark.parametrize("mark", ['"', '""""', "〃"])
def test_a_ditto_is_no_name(mark, toy_registry, tmp_path):
    (tmp_path / "pickers.csv").write_text(f"picker,participant,field\nP1,A,north\nP2,{mark},north\n", "utf-8")
    with pytest.raises(InputError, match=r"line 3, column participant: .* is a ditto mark"):
        trueup.read(tmp_path, registry=toy_registry)
