"""Reserves, regulation, load, posted rates and contracts, on random inputs."""

import datetime as dt
from fractions import Fraction
from importlib.metadata import entry_points

import pytest

from tests.support.bill_oracle import FIRST_DAYS, Bill, price_key
from tests.support.random_bill import CHARGES, random_bill
from tests.support.random_fleet import without_instants
from tests.support.scenes import frames, settle

SETTLEMENTS = (
    *("dam_reserves", "dam_regulation", "balancing_reserves", "balancing_regulation", "regulation_movement"),
    *("load_dam_energy", "load_balancing_energy", *CHARGES),
    *("tcc_rent", "transaction_dam", "transaction_balancing", "capacity_auction"),
)


def lines_of(run):
    def when(line):
        return int(line["hour_beginning"].timestamp()) if line["hour_beginning"] else f"{line['operating_day']:%Y-%m}"

    return {
        (line["settlement"], line["participant"], line["entity"], when(line)): Fraction(line["amount"])
        for line in run.ledger.iter_rows(named=True)
    }


@pytest.mark.parametrize(
    ("seed", "first_day"),
    [
        pytest.param(1, "2020-10-31", id="a 25-hour day begins the winter"),
        pytest.param(2, "2024-03-09", id="a 23-hour day"),
        pytest.param(3, "2023-04-30", id="the winter ends"),
        pytest.param(4, "2013-06-25", id="movement begins"),
        pytest.param(5, "2011-12-31", id="the FERC fees begin"),
    ],
)
@pytest.mark.slow
def test_every_line_is_the_oracles_with_only_the_prices_that_its_quantities_call_for(seed, first_day):
    tables = random_bill(seed, first_day)
    bill, last_day = Bill(tables), dt.date.fromisoformat(first_day) + dt.timedelta(1)
    for name in ("dam_prices", "rt_prices", "dam_ancillary_prices", "rt_ancillary_prices"):
        used = [row for row in tables[name] if price_key(name, row) in bill.prices_used]
        assert len(used) < len(tables[name])
        tables[name] = used
    assert lines_of(settle(frames(without_instants(tables)), only=SETTLEMENTS, complete="load_meters")) == bill.lines
    in_force = {name for name in SETTLEMENTS if FIRST_DAYS.get(name, last_day) <= last_day}
    assert {key[0] for key in bill.lines} == in_force


@pytest.mark.parametrize("name", SETTLEMENTS)
def test_each_is_a_plugin_of_its_own(name):
    (variant,) = entry_points(group="trueup")[name].load().variants
    assert variant.settlement.name == name
