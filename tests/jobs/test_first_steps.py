import json
from fractions import Fraction

import attrs
import polars as pl
import pytest

import trueup
from tests.support import toy
from trueup import (
    DAY,
    Dated,
    Days,
    InputError,
    Line,
    NotSettledError,
    Parameter,
    Plugin,
    Settlement,
    cents,
    total,
    where,
)

CUT = Parameter("bonus.cut", values=[Dated(1, source="a test")])
FEWEST_KG = Parameter("bonus.fewest_kg", values=[Dated(0, source="a test")])
LATE_RATE = Parameter("late.rate", values=[Dated(1, days=Days("2023-08-02"), source="a test")])

bonus = Settlement("bonus", entity=toy.PICKER, per=DAY, uses=[toy.HARVEST, toy.wage, CUT, FEWEST_KG])
by_hand = bonus.variant("by_hand", effective=Days("2020-01-01"), source="a test")
on_columns = bonus.variant("on_columns", source="a test")


@attrs.frozen
class Terms:
    first_row: object
    share: Fraction


@by_hand.plain()
def lines(book, day):
    if book.parameter(FEWEST_KG) < 0:
        raise NotSettledError("the scales are broken")
    rows = [row for row in book.rows(toy.HARVEST, day=day) if row.weight_kg >= book.parameter(FEWEST_KG)]
    return list({Line(book.row(toy.PICKERS, picker=row.picker).participant, row.picker, day) for row in rows})


@by_hand.plain()
def terms(book, line):
    return Terms(book.rows(toy.HARVEST, picker=line.entity, day=line.day)[0], book.parameter(CUT) / 10)


@by_hand.plain(unit="$")
def wages(book, line):
    return sum(row.amount for row in book.rows(toy.wage, day=line.day) if row.entity == line.entity)


@by_hand.plain(name="amount", unit="$")
def share_of_wages(book, line):
    return book.round(terms(book, line).share * wages(book, line))


@on_columns.step(name="amount", unit="$")
def flat_bonus(harvest):
    return cents(total(harvest.weight_kg, per=DAY))


late = Settlement("late", entity=toy.PICKER, per=DAY, uses=[toy.HARVEST, LATE_RATE])
by_weight = late.variant("by_weight", effective=Days("2020-01-01"), source="a test")


@by_weight.step()
def wet_kg(harvest, rate):
    return harvest.weight_kg * rate


@by_weight.step()
def dry_kg(harvest, rate):
    return harvest.weight_kg * rate * 2


@by_weight.step(name="amount", unit="$")
def late_amount(harvest, wet_kg, dry_kg):
    return cents(total(where(harvest.rained, wet_kg, dry_kg), per=DAY))


@pytest.fixture(scope="module")
def registry():
    return trueup.Registry.of(toy.PLUGINS | {"more": Plugin(api=1, variants=[by_hand, on_columns, by_weight])})


@pytest.fixture
def compare(registry, tmp_path):
    def run(*proposals, harvest=toy.FILES["harvest"], **options):
        files = [tmp_path / f"proposal{number}.toml" for number in range(len(proposals))]
        for file, text in zip(files, proposals, strict=True):
            file.write_text(f'extends = "orchard"\n{text}')
        inputs = toy.write(tmp_path / "in", harvest=harvest)
        return trueup.compare(inputs, tariffs=["orchard", *files], registry=registry, **options)

    return run


def rule(settlement, variant):
    return f'[[rules]]\nsettlement = "{settlement}"\nvariant = "{variant}"\n'


def steps_of(comparison, **chosen):
    return comparison.first_steps(comparison.lines.filter(**chosen))["first_step", "first_step_detail"].rows()


def test_the_earliest_step_that_differs_is_named_also_in_the_settlements_built_on_it(compare):
    found = compare(rule("wage", "old"))
    expected = [("wage.paid_kg", "wage.paid_kg is 10 in place of 7.75 (hour from 2023-08-02T00:00:00-04:00)")]
    assert steps_of(found, settlement="wage") == steps_of(found, settlement="levy") == expected


def test_a_step_gives_the_parameter_that_moved_it(compare):
    found = compare(vary={"wage.rain_bonus": [4]})
    assert steps_of(found, settlement="levy")[1] == (
        "wage.amount",
        "wage.amount is 5.16 in place of 2.66 (hour from 2023-08-02T00:00:00-04:00); "
        "wage.rain_bonus is 4 in place of 1.50",
    )


def test_a_step_in_a_branch_that_the_line_does_not_take_is_ignored(compare):
    found = compare(vary={"late.rate": [3]}, start="2023-08-02")
    assert {step for step, _ in steps_of(found, settlement="late")} == {"late.dry_kg"}


def test_a_sum_gives_its_earliest_period_that_differs_and_counts_the_others(compare):
    harvest = toy.FILES["harvest"].replace("false", "true")
    found = compare(vary={"wage.rain_bonus": [4]}, only="levy", harvest=harvest)
    assert "(hour from 2023-08-01T09:00:00-04:00, and 1 more)" in steps_of(found, entity="P1")[0][1]


def test_plain_steps_give_the_part_of_a_record_that_differs(compare):
    assert steps_of(compare(vary={"bonus.cut": [2]}), entity="P2") == [
        (
            "bonus.terms",
            "bonus.terms.share is 0.2 in place of 0.1 (CREW_B, P2, 2023-08-02); bonus.cut is 2 in place of 1",
        )
    ]


def test_a_plain_step_names_the_settlement_whose_lines_moved_it(compare):
    ((step, detail),) = steps_of(compare(rule("wage", "old")), settlement="bonus")
    assert step == "bonus.wages"
    assert detail.endswith("is 3.00 in place of 2.66 (CREW_A, P1, 2023-08-02); it reads lines of wage that differ")


def test_a_line_that_one_design_does_not_list(compare):
    assert steps_of(compare(vary={"bonus.fewest_kg": [1]}), settlement="bonus") == [
        ("bonus.lines", "bonus.lines has this line only under the baseline")
    ]


def test_variants_with_no_steps_to_pair(compare):
    found = compare(rule("bonus", "on_columns"))
    assert set(steps_of(found, settlement="bonus")) == {("variant", "bonus runs on_columns in place of by_hand")}


@pytest.mark.slow
def test_rows_keep_their_order_and_columns_and_a_stranger_gets_no_answer(compare):
    found = compare(rule("wage", "old"), vary={"wage.rain_bonus": [4]})
    whole, mine = found.first_steps(), found.lines.with_row_index().reverse()
    assert found.first_steps(mine).equals(whole.with_row_index().reverse())
    assert found.first_steps(found.lines.clear()).columns == whole.columns
    assert found.first_steps(found.lines.head(1).with_columns(entity=pl.lit("P9")))["first_step"].to_list() == [None]
    with pytest.raises(InputError, match="the lines lack tariff"):
        found.first_steps(found.lines.drop("tariff"))


@pytest.mark.slow
def test_the_command_adds_the_columns_only_when_asked(cli, demo):
    arguments = "compare", demo / "inputs", "--only", "performance_incentive", "--whole-market", "--tariff", "nyiso"
    plain = cli(*arguments, "--tariff", "nyiso-pi-uol", "--format", "csv").rows
    with_steps = json.loads(cli(*arguments, "--tariff", "nyiso-pi-uol", "--format", "json", "--steps").out)
    assert list(plain[0])[-1] == "tariff"
    assert list(with_steps[0]) == [*plain[0], "first_step", "first_step_detail"]
    assert {row["first_step"] for row in with_steps} == {"new settlement"}
