"""The GEN_SCH and LOAD_SCH downloads, and the `ptid` that matches them to a resource or a load."""

import zipfile
from decimal import Decimal

import pytest

import trueup
from trueup import InputError
from trueup.testing import table

NINE = "2023-08-01 09:00"


def row(time="08/01/2023 09:00", market="DAM", status="BID ACCEPTED", name="MILL  ", **fields):
    cells = {1: name, 2: "24001", 3: time, 4: market, 11: "3", 50: "10", 61: status}
    cells |= {int(key[1:]): value for key, value in fields.items()}
    return ",".join(str(cells.get(position, "")) for position in range(1, 64))


def load_row(time="08/01/2023 09:00", fixed="10", capped="", status="BID ACCEPTED", name="TOWN  ", ptid="501"):
    cells = {1: name, 2: ptid, 3: time, 4: "999", 5: fixed, 17: "999", 18: capped, 19: "999", 21: status}
    return ",".join(cells.get(position, "") for position in range(1, 23))


@pytest.fixture
def download(tmp_path):
    def write(*rows, name="export.txt", kind="GEN_SCH", count=None):
        head = ["TIME_STAMP=08/02/2023 07:10", f"BID_TYPE={kind}", f"DATA_ROWS={count or len(rows)}"]
        (tmp_path / name).write_text("\n".join([*head, *rows, ""]))
        return tmp_path / name

    return write


def resources(*rows):
    return {"resources": table("\n".join(["resource,participant,zone,location,ptid", *rows]))}


def prices(**by_location):
    rows = [f"{location.lstrip('_')},{NINE},{price}" for location, price in by_location.items()]
    return {"dam_prices": table("\n".join(["location,hour_beginning,lbmp", *rows]))}


SCHEDULE = {"dam_schedules": table(f"resource,hour_beginning,energy_mw\nMILL,{NINE},10")}


def energy(run):
    return run.ledger["amount"].sum()


def test_every_field_goes_to_its_column(download):
    path = download(row(**{f"f{at}": at for at in (*range(12, 49), *range(50, 56))}))
    found = trueup.read(path)
    (bid,), (schedule,) = found.frames["bids"].to_dicts(), found.frames["dam_schedules"].to_dicts()
    expected = {"self_committed_mw": 15, "min_gen_mw": 16, "min_gen_cost": 17, "mw_1": 18, "mw_12": 29, "price_1": 30}
    expected |= {"price_12": 41, "nsync10_bid": 42, "spin10_bid": 43, "nsync30_bid": 44, "spin30_bid": 45}
    expected |= {"reg_capacity_bid": 47, "reg_movement_bid": 48, "resource": "MILL", "mode": "iso_flexible", "line": 4}
    assert expected.items() <= bid.items()
    expected = {"energy_mw": 50, "nsync10_mw": 51, "spin10_mw": 52, "nsync30_mw": 53, "spin30_mw": 54, "reg_mw": 55}
    assert expected.items() <= schedule.items()
    assert any("unconfirmed" in notice for notice in found.notices)


def test_the_status_and_market_decide_what_a_row_gives(download, tmp_path):
    rows = [row(f50=""), row(market="HAM", f11=5), row("08/01/2023 10:00", status="BID REJECTED")]
    path = download(*rows, row("08/01/2023 11:00", status="VALIDATION PASSED", f11="", f12="?"), name="bids.csv")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.write(path, path.name)
    found = trueup.read(tmp_path / "all.zip")
    assert found.frames["bids"].select("market", "mode", "rejected", "line").rows() == [
        ("DAM", "iso_flexible", False, 4),
        ("DAM", "iso_flexible", True, 6),
        ("RT", "self_fixed", False, 5),
    ]
    assert found.frames["dam_schedules"].select("energy_mw", "line").rows() == [(0, 4), (None, 7)]


@pytest.mark.parametrize(
    ("rows", "count", "line", "words"),
    [
        ([row()], 2, 3, "number of rows"),
        ([row() + ","], 1, 4, "64 fields"),
        ([row()[:-1]], 1, 4, "62 fields"),
        ([row(f11=7)], 1, 4, "3, 4, 5, 6"),
        ([row(market="SRE")], 1, 4, "DAM, HAM"),
        ([row(time="")], 1, 4, "blank"),
        ([row(f50="ten")], 1, 4, "ten"),
        ([row("11/05/2023 01:00")], 1, 4, "ambiguous"),
        ([row(f"11/05/2023 0{hour}:00") for hour in (2, 1, 1)], 3, 5, "ambiguous"),
    ],
)
def test_a_fault_names_its_line(download, rows, count, line, words):
    with pytest.raises(InputError) as caught:
        trueup.read(download(*rows, count=count))
    assert (caught.value.problems[0].line, words in caught.value.problems[0].cause) == (line, True)


def test_the_repeated_hour_is_taken_in_order(download):
    found = trueup.read(download(*(row(f"11/05/2023 0{hour}:00") for hour in (0, 1, 1, 2))))
    schedules = found.frames["dam_schedules"]
    assert schedules["line"].to_list() == [4, 5, 6, 7]
    assert set(schedules["hour_beginning"].dt.epoch("s").diff().drop_nulls()) == {3600}


def test_another_kind_of_download_is_named(download):
    found = trueup.read(download("TOWN,1,08/01/2023 09:00", kind="TRAN_SCH"))
    assert not found.frames
    assert "TRAN_SCH was not read" in found.notices[0]


@pytest.mark.slow
def test_a_ptid_matches_the_download_and_a_rejection_withdraws_the_schedule(download):
    run = trueup.settle(download(row()), resources("Old Mill,ACME,J,J,24001"), prices(J=30), only="dam_energy")
    assert run.ledger.select("entity", "amount").rows() == [("Old Mill", 300)]
    later = download(row(status="BID REJECTED"), row("08/01/2023 10:00", f50=0), name="later.txt")
    assert trueup.resettle(run, later).change == -300


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["A,ACME,J,,24001", "B,ACME,J,,24001.0"], "also the ptid of"),
        (["MILL,ACME,J,,", "B,ACME,J,,24001"], "which is that of"),
        (["B,ACME,J,,5"], "the ptid 24001"),
    ],
)
def test_a_ptid_that_does_not_match_one_resource(download, rows, words):
    with pytest.raises(InputError, match=words):
        trueup.read(download(row()), resources(*rows))


def test_a_given_location_wins_over_the_ptid():
    run = trueup.settle(resources("MILL,ACME,J,J,24001"), SCHEDULE, prices(J=30, _24001=45), only="dam_energy")
    assert energy(run) == 300


LOADS = {"loads": table("load,participant,zone,ptid\nOld Town,ACME,J,501\nFARM,ACME,A,")}


def test_a_loads_schedule_is_its_fixed_and_its_price_capped_mw(download):
    rows = [
        load_row(fixed="10.1", capped="0.2"),
        load_row("08/01/2023 10:00", fixed="", capped="-3"),
        load_row("08/01/2023 11:00", fixed="?", status="BID REJECTED"),
        load_row("08/01/2023 12:00", fixed="?", status="EVALUATING"),
        load_row(fixed="", name="FARM", ptid="502"),
    ]
    found = trueup.read(download(*rows, kind="LOAD_SCH"), LOADS)
    assert found.frames["load_schedules"].select("load", "mw", "line").rows() == [
        ("FARM", 0, 8),
        ("Old Town", Decimal("10.3"), 4),
        ("Old Town", -3, 5),
        ("Old Town", None, 7),
    ]
    assert any("LOAD_SCH is unconfirmed" in notice for notice in found.notices)


def test_a_loads_repeated_hour_is_taken_in_order(download):
    rows = [load_row(f"11/05/2023 0{hour}:00", name=name, ptid="") for hour in (0, 1, 1, 2) for name in "AB"]
    schedules = trueup.read(download(*rows, kind="LOAD_SCH")).frames["load_schedules"]
    assert schedules["line"].to_list() == [4, 6, 8, 10, 5, 7, 9, 11]


def test_a_rejection_withdraws_a_loads_stored_schedule(download):
    first = download(load_row(), load_row("08/01/2023 10:00"), kind="LOAD_SCH")
    run = trueup.settle(first, LOADS, prices(J=30), only="load_dam_energy", keep_going=True)
    assert energy(run) == -300
    later = download(load_row(status="BID REJECTED"), kind="LOAD_SCH", name="later.txt")
    assert trueup.resettle(run, later, keep_going=True).change == 300


@pytest.mark.parametrize(
    ("kind", "text", "column"),
    [
        ("GEN_SCH", row(f50="ten"), "energy_mw (field 50)"),
        ("GEN_SCH", row(f18="5", f30="ten"), "price_1 (field 30)"),
        ("GEN_SCH", row(f13="ten"), "self_committed_mw, quarter 2 (field 13)"),
        ("GEN_SCH", row(name="", f2=""), "name (field 1)"),
        ("LOAD_SCH", load_row(fixed="ten"), "fixed_mw (field 5)"),
        ("LOAD_SCH", load_row(capped="ten"), "price_capped_mw (field 18)"),
        ("LOAD_SCH", load_row(time=""), "time (field 3)"),
        ("LOAD_SCH", load_row(time="soon"), "field 3"),
    ],
)
def test_a_wrong_value_is_reported_once_with_its_field(download, kind, text, column):
    with pytest.raises(InputError) as caught:
        trueup.read(download(text, kind=kind))
    assert [(problem.line, problem.column) for problem in caught.value.problems] == [(4, column)]


def test_without_its_plugin_a_loads_download_is_ignored(download):
    registry = trueup.Registry.discover(without=["nyiso_load_downloads"])
    found = trueup.read(download(load_row(), kind="LOAD_SCH"), registry=registry)
    assert not found.frames
    assert "LOAD_SCH was not read: the plugin nyiso_load_downloads" in found.notices[0]
