"""A correction changes what it gives, and nothing else."""

import pytest

import trueup
from tests.support.scenes import Scene, amount, frames, settle
from trueup.testing import table

HOUR = "2023-08-01 09:00"
LBMP = "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr),Marginal Cost Congestion ($/MWHr)"


@pytest.fixture(scope="module")
def run():
    scene = Scene().schedule(9, 10, reg_mw=5)
    scene.tables["dam_prices"][0] |= {"loss": 2, "congestion": -3}
    scene.add("dam_ancillary_prices", zone="J", hour_beginning=HOUR, reg_capacity=10, spin10=0, nsync10=0, reserve30=0)
    scene.add("virtuals", participant="ACME", zone="J", hour_beginning=HOUR, side="supply", bid_id="a", mw=1)
    return scene.settle("dam_energy,dam_regulation,virtual_supply_dam")


def corrected(run, name, text):
    after = trueup.resettle(run, {name: table(text)}).after
    return amount(after, "dam_energy"), amount(after, "dam_regulation")


@pytest.mark.parametrize(
    ("columns", "cells", "expected"),
    [("energy_mw", "12", (240, 50)), ("reg_mw", "7", (200, 70)), ("energy_mw,reg_mw", "12,", (240, 0))],
)
def test_a_column_that_it_lacks_keeps_its_values_and_a_blank_does_not(run, columns, cells, expected):
    assert corrected(run, "dam_schedules", f"resource,hour_beginning,{columns}\nGEN,{HOUR},{cells}") == expected


def test_a_price_is_added_up_from_the_new_part_and_the_stored_ones(run):
    assert corrected(run, "dam_prices", f"location,hour_beginning,energy\nJ,{HOUR},25") == (300, 50)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("dam_schedules", "resource,hour_beginning,reg_mw\nGEN,2023-08-01 10:00,1", "energy_mw: is blank"),
        ("dam_schedules", f"resource,hour_beginning,energy_mw\nGEN,{HOUR},", "energy_mw: is blank"),
        ("dam_schedules", f"resource,hour_beginning,reg_mw,enrgy_mw\nGEN,{HOUR},1,1", "looks like energy_mw"),
        ("virtuals", f"participant,zone,hour_beginning,side,mw\nACME,J,{HOUR},supply,2", "bid_id: is missing"),
    ],
)
def test_what_the_stored_rows_cannot_complete_is_refused(run, name, text, message):
    with pytest.raises(trueup.InputError, match=message):
        corrected(run, name, text)


def test_a_row_is_checked_with_its_stored_values():
    run = Scene().bid(9, (10, 20), (20, 30)).schedule(9, 10).settle("dam_bpcg")
    with pytest.raises(trueup.InputError, match="price_2: falls below price_1"):
        trueup.resettle(run, {"bids": table(f"resource,market,hour_beginning,price_1\nGEN,DAM,{HOUR},35")})


def price_file(folder, *rows):
    folder.mkdir()
    lines = (f"08/01/2023 09:00,{row},0,0" for row in rows)
    (folder / "20230801damlbmp_gen.csv").write_text("\n".join([LBMP, *lines]))
    return folder


@pytest.mark.parametrize("column", ["ptid", "location"])
def test_replaced_prices_take_their_names_and_codes_with_them(column, tmp_path):
    scene = Scene(**{"location": None, column: 24001}).add(
        "dam_schedules", resource="GEN", hour_beginning=HOUR, energy_mw=10
    )
    first = settle(frames(scene.tables), price_file(tmp_path / "old", "RIVER,24001,45"), only="dam_energy")
    later = price_file(tmp_path / "new", "RIVER,24002,70", "LAKE,24001,50")
    assert amount(first, "dam_energy") == 450
    assert amount(trueup.resettle(first, later, replace="dam_prices").after, "dam_energy") == 500


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({}, "column location: resource GEN has no location"),
        ({"ptid": 24001}, "dam_prices has no row for location 24001"),
    ],
)
def test_a_zones_price_never_stands_in_for_a_resources_own(cells, message):
    with pytest.raises(trueup.InputError, match=message):
        Scene(location=None, **cells).schedule(9, 10).pays("dam_energy")
