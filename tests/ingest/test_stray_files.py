"""A table that gives way claims only the files that are plainly meant as it."""

import pytest

import trueup
from trueup import InputError, Plugin, Registry
from trueup.testing import table
from trueup_nyiso import tables

ALL = [each for each in vars(tables).values() if isinstance(each, trueup.Table)]
REGISTRY = Registry.of({"tables": Plugin(api=1, tables=ALL)})
VIRTUALS = "participant,zone,hour_beginning,side,mw"


def read(folder, name, header):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(f"{header}\n")
    return trueup.read(folder, registry=REGISTRY)


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("loads.csv", "Time Stamp,zone,load"),
        ("loads.csv", "hour_beginning,load"),
        ("loads.csv", "nothing,of,ours"),
        ("loads/2019.csv", "Time Stamp,Time Zone,Name,PTID,Load"),
        ("loads.json", "{}"),
        ("history.csv", "zone,load"),
        ("transactions.csv", "Transaction,Date,Direction,Location,Amount"),
        ("tccs.csv", "contract,participant,poi,pow,mw,first_day,last_day"),
    ],
)
def test_a_file_that_is_plainly_not_the_table_is_passed_over(tmp_path, name, header):
    found = read(tmp_path, name, header)
    assert not found.frames
    assert found.notices[0].startswith("Passed over") and name in found.notices[0]


def test_the_notice_gives_the_columns_of_the_table(tmp_path):
    assert "loads needs the columns load, participant, zone" in read(tmp_path, "loads.csv", "a,b").notices[0]


@pytest.mark.parametrize(
    ("name", "header", "held"),
    [
        ("load_meters.csv", "resource,hour_beginning,mwh", "meters"),
        ("load_meters.csv", "resource,load,hour_beginning,mwh", "meters"),
        ("transactions_july.csv", VIRTUALS, "virtuals"),
        ("capacity_trades_2019.csv", ",".join(tables.CAPACITY.by_name), "capacity"),
        ("uplift_pools.csv", ",".join(tables.UPLIFT_COSTS.by_name), "uplift_costs"),
        ("load_meters.csv", "load,hour_beginning,mwh", "load_meters"),
        ("export.csv", "load,hour_beginning,mwh", "load_meters"),
        ("posted_rates.csv", "charge,month,rate", "posted_rates"),
        ("capacity_trades.csv", ",".join(tables.CAPACITY_TRADES.by_name), "capacity_trades"),
    ],
)
def test_a_file_is_read_as_the_table_that_it_holds(tmp_path, name, header, held):
    assert list(read(tmp_path, name, header).frames) == [held]


@pytest.mark.parametrize(
    ("name", "header", "column"),
    [
        ("loads.csv", "load,zone", "participant"),
        ("loads.csv", "load,participent,zone", "participant"),
        ("load_meters.csv", "lod,hour_beginning,mwh", "load"),
        ("load_meters.csv", "load,hour_beginning,energy", "mwh"),
        ("load_schedules.csv", "load,hour_beginning,mwh", "mw"),
        ("tccs.csv", "tcc,participant,poi,pow,first_day,last_day,mw", "source"),
        ("transactions/july.csv", "id,participant,direction,location", "transaction"),
        ("contracts.csv", "tcc,participant,source,sink,first_day,last_day", "mw"),
    ],
)
def test_a_file_that_is_meant_as_the_table_must_have_its_columns(tmp_path, name, header, column):
    with pytest.raises(InputError) as error:
        read(tmp_path, name, header)
    assert error.value.problems[0].column == column


def test_what_is_given_under_the_tables_name_is_taken_as_it(tmp_path):
    text = "resource,hour_beginning,mwh\nA,2024-01-20 00:00,1"
    (tmp_path / "a.csv").write_text(text)
    for given in (table(text), tmp_path / "a.csv"):
        with pytest.raises(InputError, match="table load_meters needs it"):
            trueup.read({"load_meters": given}, registry=REGISTRY)
