import shutil
from decimal import Decimal

import pytest

import trueup
from tests.support import toy
from tests.support.scenes import Scene, frames
from trueup import InputError, Plugin, Registry
from trueup.testing import table


@pytest.fixture
def run(settle_toy, tmp_path):
    made = settle_toy(
        toy.write(tmp_path / "in", tips="day,jar\n2023-08-02,100\n"),
        out=tmp_path / "run",
        parameters={"wage.rain_bonus": 2},
    )
    shutil.rmtree(tmp_path / "in")
    return made


def harvest(row):
    return {"harvest": table(f"picker,hour_beginning,weight_kg,bruised_kg\n{row}")}


def causes(found):
    return {(line["settlement"], line["entity"]): line["cause"] for line in found.lines.iter_rows(named=True)}


@pytest.mark.slow
def test_a_revision_replaces_its_row_and_each_line_names_it(run, tmp_path):
    before = {file: file.read_bytes() for file in run.path.rglob("*") if file.is_file()}
    true_up = trueup.resettle(run, harvest("P2,2023-08-02 13:00,10,0"), out=tmp_path / "second")
    assert set(causes(true_up)) == {("wage", "P2"), ("levy", "P2"), ("tip", "P1"), ("tip", "P2")}
    assert set(causes(true_up).values()) == {"input harvest.weight_kg 0.001 to 10 (<frame harvest>, line 1)"}
    assert true_up.change == Decimal("13498.65")
    assert trueup.open_run(tmp_path / "second").manifest.parent.id == run.manifest.id
    assert before == {file: file.read_bytes() for file in before}
    assert trueup.resettle(true_up.after, harvest("P2,2023-08-02 13:00,0.001,0")).after.ledger.equals(run.ledger)


def test_replace_drops_a_tables_old_rows(run):
    true_up = trueup.resettle(run, harvest("P1,2023-08-02 00:00,10,2.25"), replace="harvest")
    assert true_up.after.input("harvest").height == 1
    assert "harvest row removed" in causes(true_up)["wage", "P2"]


def test_the_first_run_is_never_the_destination(run):
    with pytest.raises(InputError, match="never changed"):
        trueup.resettle(run, out=run.path, overwrite=True)


def test_a_revision_that_nothing_reads_is_reported():
    scene = Scene().dispatch(9, {"mw": 5})
    meter = {"resource": "GEN", "hour_beginning": scene.time(9), "mwh": 4}
    true_up = trueup.resettle(scene.settle(), frames({"meters": [meter], "resources": scene.tables["resources"]}))
    assert true_up.lines.is_empty()
    assert any("1 revised row of meters" in notice and "adjusted_mw" in notice for notice in true_up.after.notices)
    assert any("<frame resources> revises nothing" in notice for notice in true_up.notices)


def test_a_revision_that_is_read_is_not_reported_though_it_moves_no_line(run):
    true_up = trueup.resettle(run, harvest("P2,2023-08-02 13:00,0.001001,0"))
    assert (true_up.lines.height, true_up.notices) == (0, [])


@pytest.mark.slow
def test_parameters_variants_and_code_are_causes(run, tmp_path):
    assert causes(trueup.resettle(run, tariff="orchard"))["wage", "P1"] == "parameter wage.rain_bonus 2 to 1.50"
    (tmp_path / "t.toml").write_text('extends = "orchard"\n[[rules]]\nsettlement = "wage"\nvariant = "old"')
    moved = causes(trueup.resettle(run, tariff=tmp_path / "t.toml", parameters={"wage.rain_bonus": 2}))
    assert moved["wage", "P1"] == "variant new to old"
    assert moved["levy", "P1"] == "variant new to old of wage"
    changed = toy.levy.variant("flat", effective=toy.flat.effective, source="a later book")
    changed.step(name="amount")(lambda wage: -trueup.total(wage.amount, per=trueup.DAY))
    registry = Registry.of({**toy.PLUGINS, "levy": Plugin(api=1, variants=[changed])})
    assert causes(trueup.resettle(run, registry=registry))["levy", "P1"].startswith("plugin code")


def test_filling_a_gap_is_not_a_change_from_zero(settle_toy, tmp_path):
    holed = settle_toy(
        toy.write(tmp_path, fruit_prices=toy.FILES["fruit_prices"].replace("T13", "T14")), keep_going=True
    )
    true_up = trueup.resettle(holed, {"fruit_prices": table(toy.FILES["fruit_prices"])})
    assert not true_up.after.gaps
    assert causes(true_up)["wage", "P2"].startswith("a gap in the first run, not a zero; input fruit_prices row added")


def test_a_day_that_one_run_was_not_asked_for(settle_toy, tmp_path):
    found = trueup.diff(settle_toy(toy.write(tmp_path), end="2023-08-01"), settle_toy(tmp_path))
    assert all("not settled in the first run" in cause and "not asked for" in cause for cause in found.lines["cause"])
    assert found.lines.height == 4


def test_diff_lists_only_the_rule_changes_of_the_days_that_it_compares(settle_toy, tmp_path):
    entry = '[[parameters]]\nname = "wage.rain_bonus"\nvalue = {}\nfrom = {}\nto = {}\n'
    (file := tmp_path / "mine.toml").write_text(
        'extends = "orchard"\n'
        + entry.format(8, "2023-08-02", "2023-12-31")
        + entry.format(9, "2024-01-01", "2024-12-31")
    )
    orchard = toy.write(tmp_path / "in")
    found = trueup.diff(settle_toy(orchard), settle_toy(orchard, tariff=file))
    assert found.differences == ["wage.rain_bonus is 8 in place of 1.50 (2023-08-02)"]
