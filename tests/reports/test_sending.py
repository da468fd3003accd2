"""A report replaces nothing of the user's, tells nothing of their folders, and says when it is a what-if."""

import base64
import gzip
import pickle
import re
import shutil
import zipfile
from pathlib import Path

import openpyxl
import pytest

import trueup
from tests.support import toy
from trueup.reports.run_content import run_content

ENDINGS = pytest.mark.parametrize("ending", ["html", "xlsx"])


def all_text(report):
    if report.suffix == ".xlsx":
        with zipfile.ZipFile(report) as book:
            return b"".join(map(book.read, book.namelist())).decode()
    packed = re.findall(r"H4sI[A-Za-z0-9+/]+=*", page := report.read_text("utf-8"))
    return page + "".join(gzip.decompress(base64.b64decode(each)).decode() for each in packed)


@ENDINGS
def test_a_report_replaces_only_a_report_that_nobody_has_changed(settle_toy, tmp_path, ending):
    run, file = settle_toy(toy.write(tmp_path / "in")), tmp_path / f"report.{ending}"
    for _ in range(2):
        trueup.write_report(run, file)
    if ending == "xlsx":
        book = openpyxl.load_workbook(file)
        book["Summary"]["H1"] = "my remark"
        book.save(file)
    else:
        file.write_text(file.read_text("utf-8").replace("<main>", "<main>my remark"), "utf-8")
    with pytest.raises(trueup.InputError, match="--overwrite"):
        trueup.write_report(run, file)
    assert "my remark" in all_text(file)
    trueup.write_report(run, file, overwrite=True)
    assert "my remark" not in all_text(file)


@pytest.mark.parametrize("command", ["diff", "resettle", "compare", "reconcile"])
def test_each_command_keeps_a_file_that_is_in_its_reports_way(demo, cli, tmp_path, command):
    (file := tmp_path / "mine.html").write_text("mine")
    arguments = {
        "diff": [demo / "run", demo / "run"],
        "resettle": [demo / "run", "--out", tmp_path / "run"],
        "compare": [demo / "inputs", "--only", "mob", "--vary", "rra.reference_margin=1"],
        "reconcile": [demo / "run", demo / "statement.csv"],
    }[command]
    assert (cli(command, *arguments, "--report", file).code, file.read_text()) == (2, "mine")
    assert list(tmp_path.iterdir()) == [file]


@ENDINGS
@pytest.mark.slow
def test_no_report_names_a_folder_above_the_inputs(toy_registry, settle_toy, tmp_path, ending):
    (secret := tmp_path / "secret merger").mkdir()
    inputs = toy.write(secret / "in")
    (inputs / "harvest.csv").write_text(
        (inputs / "harvest.csv").read_text().replace("\n", ",\n").replace(",\n", ",extra\n", 1)
    )
    (fix := secret / "harvest.csv").write_text("picker,hour_beginning,weight_kg\nP1,2023-08-01 09:00,1")
    (bill := secret / "bill.csv").write_text("day,entity,code,amount\n2023-08-01,P1,11,1\n2023-08-01,P1,11,1")
    (idle := secret / "idle.toml").write_text(
        'extends = "orchard"\n[[parameters]]\nname = "wage.rain_bonus"\nvalue = 9\nto = 2001-01-01'
    )
    run = settle_toy(inputs, out=secret / "run", tariff=idle)
    subjects = [
        run,
        trueup.resettle(run, fix),
        trueup.reconcile(run, bill),
        trueup.compare(inputs, tariffs=["orchard"], vary={"wage.rain_bonus": [9]}, registry=toy_registry),
    ]
    for subject in subjects:
        trueup.write_report(subject, report := tmp_path / f"report.{ending}")
        text = all_text(report)
        assert ("harvest.csv" in text, "merger" in text, tmp_path.name in text) == (True, False, False)
    assert "merger" in run.input("harvest")["file"][0]


def test_nor_does_the_report_of_a_run_of_format_1(tmp_path):
    stored = Path(__file__).parents[1] / "runs" / "stored" / "format-1-00336bf" / "run"
    run = trueup.open_run(shutil.copytree(stored, tmp_path / "run"))
    trueup.write_report(run, tmp_path / "report.html")
    assert not any(source.name in all_text(tmp_path / "report.html") for source in run.manifest.inputs.sources)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({}, ""),
        ({"whole_market": True, "complete": "starts"}, ""),
        ({"parameters": {"rra.reference_margin": 5}}, "rra.reference_margin = 5"),
        ({"tariff": "nyiso-damap-legacy"}, "damap runs legacy"),
        ({"rules_as_of": "2019-01-01"}, "the rules of 2019-01-01 on every day"),
    ],
)
@pytest.mark.slow
def test_a_what_if_says_so_in_its_heading(demo, options, said):
    heading = run_content(trueup.settle(demo / "inputs", only="dam_energy", **options)).subtitle
    assert heading.partition("What-if, not the rules in force: ")[2] == said


def test_a_notice_keeps_its_kind_and_subject(settle_toy, tmp_path):
    settle_toy(toy.write(tmp_path / "in"), out=tmp_path / "run", parameters={"wage.rain_bonus": "1.5"})
    (notice,) = pickle.loads(pickle.dumps(trueup.open_run(tmp_path / "run").notices))
    assert (notice.kind, notice.subject) == (trueup.NoticeKind.NO_EFFECT, "wage.rain_bonus")
