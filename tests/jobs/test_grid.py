from decimal import Decimal

import pytest

import trueup
from tests.support import toy
from trueup import InputError, TariffError

BONUS, HOURS = "wage.rain_bonus", "wage.rain_hours"


@pytest.fixture
def compare(toy_registry, tmp_path):
    inputs = toy.write(tmp_path / "in")
    return lambda *others, **options: trueup.compare(
        inputs, tariffs=["orchard", *others], registry=toy_registry, **{"grid": True, **options}
    )


@pytest.fixture
def old_book(tmp_path):
    file = tmp_path / "old.toml"
    file.write_text('extends = "orchard"\n[[rules]]\nsettlement = "wage"\nvariant = "old"')
    return file


@pytest.mark.slow
def test_every_tariff_is_settled_under_every_combination(compare, old_book, settle_toy, tmp_path):
    found = compare(old_book, vary={BONUS: ["0", "4"], HOURS: [0, 2]})
    assert [(design.tariff, *design.values.values()) for design in found.designs] == [
        ("orchard",),
        *((tariff, bonus, hours) for tariff in ("orchard", "old") for bonus in (0, 4) for hours in (0, 2)),
    ]
    last = found.designs[-1]
    assert (last.name, last.path) == (f"old, {BONUS}=4, {HOURS}=2", None)
    assert isinstance(last.values[BONUS], Decimal)
    alone = settle_toy(tmp_path / "in", tariff=old_book, parameters=last.values)
    expected = trueup.diff(settle_toy(tmp_path / "in"), alone).lines.drop("cause")
    assert found.lines.filter(tariff=last.name).drop("tariff").equals(expected)


def test_without_a_grid_only_the_first_tariff_is_varied(compare, old_book):
    found = compare(old_book, vary={BONUS: ["4.0"]}, grid=False)
    assert [(d.name, d.tariff, d.values) for d in found.designs[1:]] == [
        ("old", "old", {}),
        (f"{BONUS}=4.0", "orchard", {BONUS: 4}),
    ]


def test_a_grid_without_values_compares_the_tariffs(compare, old_book):
    assert compare(old_book).tariffs == ["orchard", "old"]


def test_a_grid_that_is_too_large_is_refused_before_the_inputs_are_read(cli, tmp_path):
    values = ",".join(map(str, range(15)))
    varied = "--vary", f"virtual.budget_rate={values}", "--vary", f"rra.reference_margin={values}"
    done = cli("compare", tmp_path / "absent", "--grid", *varied, "--out", tmp_path / "study")
    assert done.code == 2
    assert "this grid has 225 designs" in done.err
    assert "does not exist" not in done.err
    assert not list(tmp_path.iterdir())


def test_a_repeated_value_is_settled_once(compare):
    found = compare(vary={BONUS: ["4", "4.0", "5"]})
    assert found.tariffs[1:] == [f"orchard, {BONUS}=4", f"orchard, {BONUS}=5"]
    assert f"--vary {BONUS} has 4 more than once. The grid has each value once" in found.notices


def test_set_holds_in_the_baseline_and_gives_way_to_vary(compare):
    found = compare(vary={BONUS: [4]}, parameters={BONUS: 3})
    assert set(found.lines.filter(settlement="wage")["change"]) == {1}
    assert [notice for notice in found.notices if "has both --set and --vary" in notice]


def test_all_bad_values_are_reported_at_once(compare):
    with pytest.raises(TariffError) as error:
        compare(vary={BONUS: ["much"], HOURS: [], "wage.rain_bonuses": [1]})
    assert len(error.value.problems) == 3
    with pytest.raises(InputError, match="are not a list"):
        compare(vary={BONUS: "45"})


def test_rule_changes_are_those_of_the_days_and_settlements_settled(compare, tmp_path):
    file = tmp_path / "dated.toml"
    entry = '[[parameters]]\nname = "{}"\nvalue = 5\nfrom = {}\n'
    file.write_text('extends = "orchard"\n' + entry.format(BONUS, "2023-08-02") + entry.format(HOURS, "2024-01-01"))
    found = compare(file)
    assert len(found.differences("dated")) == 2
    assert found.rule_changes("dated") == [f"{BONUS} is 5 in place of 1.50 (2023-08-02)"]
    assert found.rule_changes("orchard") == compare(file, end="2023-08-01").rule_changes("dated") == []
    with pytest.raises(InputError, match="Did you mean dated"):
        found.rule_changes("date")
