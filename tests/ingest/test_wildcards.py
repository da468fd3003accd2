"""Patterns in input paths are expanded by trueup, since neither cmd.exe nor Python does it."""

import errno
import os
from pathlib import Path

import pytest

from tests.support import toy
from trueup import InputError
from trueup.ingest.formats.files import expand

NAMES = ["a1.csv", "a[1].csv", "b.csv", "~$b.csv", ".b.csv", "q [3]/c.csv", "q [3]/deep/d.csv", "q 3/e.csv"]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("*.csv", ["a1.csv", "a[1].csv", "b.csv"]),
        ("?.csv", ["b.csv"]),
        ("a[0-9].csv", ["a1.csv"]),
        ("a[1].csv", ["a[1].csv"]),
        ("q [3]/*.csv", ["q [3]/c.csv"]),
        ("*/e.csv", ["q 3/e.csv"]),
        ("**/[b-d].csv", ["b.csv", "q [3]/c.csv", "q [3]/deep/d.csv"]),
        ("absent.csv", ["absent.csv"]),
    ],
)
def test_a_pattern_gives_its_matches_and_a_real_name_gives_itself(tmp_path, monkeypatch, pattern, expected):
    monkeypatch.chdir(tmp_path)
    for name in NAMES:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    assert expand(Path(pattern)) == [Path(name) for name in expected]


def test_a_pattern_settles_as_its_folder_does_and_no_file_is_read_twice(settle_toy, tmp_path):
    folder = toy.write(tmp_path / "in")
    assert settle_toy(f"{folder}/*.csv", folder / "h*").ledger.equals(settle_toy(folder).ledger)


def test_a_pattern_that_matches_nothing_stops_the_run(settle_toy, tmp_path):
    folder = toy.write(tmp_path / "in")
    with pytest.raises(InputError, match=r"\*\.xlsx: .* matches no file"):
        settle_toy(folder, folder / "*.xlsx")


def test_a_folder_that_cannot_be_listed_is_not_taken_to_be_empty(tmp_path, monkeypatch):
    def refuse(folder):
        raise PermissionError(errno.EACCES, "Permission denied", str(folder))

    monkeypatch.setattr(os, "scandir", refuse)
    with pytest.raises(InputError, match="cannot be read: Permission denied"):
        expand(tmp_path / "*.csv")
