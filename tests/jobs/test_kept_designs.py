import errno
import json
import os
import shutil

import pytest

import trueup
from tests.support import toy
from trueup import InputError, RunError
from trueup.runs.kept_designs import folder_name

BONUS = "wage.rain_bonus"


@pytest.fixture
def study(tmp_path):
    return tmp_path / "study"


@pytest.fixture
def keep(toy_registry, tmp_path, study):
    inputs = toy.write(tmp_path / "in")
    defaults = {"tariffs": ["orchard"], "vary": {BONUS: [0, 4]}, "out": study, "registry": toy_registry}
    return lambda **options: trueup.compare(inputs, **(defaults | options))


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_each_design_has_the_files_that_settling_it_alone_gives(keep, settle_toy, tmp_path, study):
    found = keep()
    assert [design.path for design in found.designs] == sorted(study.iterdir())
    for number, design in enumerate(found.designs):
        alone = settle_toy(tmp_path / "in", parameters=design.values, out=tmp_path / f"alone{number}")
        kept, expected = contents(design.path), contents(alone.path)
        assert json.loads(kept.pop("design.json"))["name"] == design.name
        assert json.loads(kept.pop("manifest.json"))["format_version"] == 2
        assert kept == {name: data for name, data in expected.items() if name != "manifest.json"}
    first, *others = trueup.open_run(design.path).notices
    assert (first, others) == (
        f"This run is a design that was compared with orchard: orchard, {BONUS}=4",
        alone.notices,
    )


def test_damage_to_one_design_cannot_reach_another(keep):
    parts = [next((design.path / "inputs" / "harvest").iterdir()) for design in keep().designs]
    parts[0].write_bytes(b"damaged")
    assert all(part.read_bytes() != b"damaged" for part in parts[1:])


def test_they_are_copied_where_there_are_no_links(keep, monkeypatch):
    def refuse(source, target):
        raise OSError(errno.EPERM, "no links here")

    monkeypatch.setattr(os, "link", refuse)
    first, second, _ = (next((design.path / "inputs" / "harvest").iterdir()) for design in keep().designs)
    assert not first.samefile(second)
    assert first.read_bytes() == second.read_bytes()


@pytest.mark.slow
def test_a_design_outlives_its_siblings(keep, settle_toy, toy_registry, tmp_path):
    found = keep()
    total = found.explain(found.tariffs[2], "wage", "P1", "2023-08-02").total
    baseline, other, design = (design.path for design in found.designs)
    shutil.rmtree(baseline)
    revised = toy.write(tmp_path / "revised", harvest=toy.FILES["harvest"].replace("1234.5", "1"))
    overwritten = settle_toy(revised, out=other, overwrite=True)
    run = trueup.open_run(design, registry=toy_registry)
    explanation = run.explain("wage", "P1", "2023-08-02")
    assert (explanation.total, explanation.agrees) == (total, True)
    assert trueup.diff(run, overwritten).lines.height
    again = trueup.resettle(run, revised).after
    assert again.ledger.equals(settle_toy(revised, parameters={BONUS: 4}).ledger)


def test_overwrite_replaces_all_of_an_earlier_comparison(keep, study):
    keep()
    with pytest.raises(RunError, match="already holds the designs of a comparison"):
        keep()
    keep(vary={BONUS: [7]}, overwrite=True)
    assert sorted(path.name for path in study.iterdir()) == ["00-orchard", f"01-{BONUS}=7"]


@pytest.mark.parametrize("mine", ["notes.txt", "00-orchard/notes.txt", "a copy", "a run"])
def test_overwrite_deletes_nothing_of_the_users(keep, settle_toy, study, tmp_path, mine):
    keep()
    if mine == "a copy":
        shutil.copytree(study / "00-orchard", study / mine)
    elif mine == "a run":
        settle_toy(tmp_path / "in", out=study / mine)
    else:
        (study / mine).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(RunError, match=f"but also {mine}, which overwriting would destroy"):
        keep(overwrite=True)
    assert contents(tmp_path) == before


def test_the_inputs_are_no_place_to_overwrite(keep, tmp_path):
    with pytest.raises(RunError, match="is not a folder of compared designs"):
        keep(out=tmp_path / "in", overwrite=True)


def test_a_late_failure_leaves_the_earlier_designs(keep, tmp_path):
    def fail(comparison):
        raise InputError(trueup.Problem("too late"))

    keep()
    before = contents(tmp_path)
    with pytest.raises(InputError, match="too late"):
        keep(vary={BONUS: [7]}, overwrite=True, before_saving=fail)
    assert contents(tmp_path) == before


def test_designs_among_the_inputs_are_not_read_as_inputs(keep, tmp_path):
    first, second = (keep(out=tmp_path / "in" / "study", overwrite=True) for _ in range(2))
    assert second.lines.equals(first.lines)
    assert len([notice for notice in second.notices if "earlier run" in notice]) == 1


def test_folder_names_are_safe_and_short():
    assert folder_name(3, 201, "../a: b?") == "003-a_b"
    assert folder_name(1, 2, "Ω") == "01-design"
    assert len(folder_name(1, 2, "x" * 300)) == 103


@pytest.mark.slow
def test_the_command_says_where_each_design_is(cli, demo, study):
    options = "--only", "virtual_budget_charge", "--vary", "virtual.budget_rate=1", "--vary", "virtual.budget_rate=2"
    done = cli("compare", demo / "inputs", *options, "--grid", "--out", study, "--report", study / "study.html")
    *designs, report = sorted(study.iterdir())
    assert (done.code, len(designs), report.name) == (0, 3, "study.html")
    assert all(str(design) in done.err for design in designs)
    shown = cli("show", designs[2])
    assert "compared with nyiso: nyiso, virtual.budget_rate=2" in shown.err
    assert cli("report", designs[2], "--out", study / "one.html").code == 0
