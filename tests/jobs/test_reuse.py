"""A resettlement takes over what its revision cannot reach, and still gives just what a fresh settle does."""

import datetime as dt
import importlib
import random
import shutil
import sys

import attrs
import polars as pl
import pytest

import trueup
from tests.support.random_rules import random_inputs, random_rule
from tests.support.scenes import installed
from tests.support.sites import TARIFF, registry_of
from trueup import InputError, Registry
from trueup.engine import collector
from trueup.engine.tasks import PlanSet
from trueup.registry.fingerprint import Fingerprints
from trueup.runs import ledger_writer
from trueup.testing import table


@pytest.fixture
def computed(monkeypatch):
    """Each settlement and entity that the engine computes. A settlement in plain Python has None for an entity."""
    found, perform = set(), PlanSet.perform

    def recording(self, task):
        for span in (self.spans[number] for number in task.spans):
            names = [None] if task.entities is None else task.entities[span.settlement.entity.name]
            found.update((span.settlement.name, name) for name in names)
        return perform(self, task)

    monkeypatch.setattr(PlanSet, "perform", recording)
    monkeypatch.setattr(ledger_writer, "ROW_GROUP", 200)
    monkeypatch.setattr(collector, "ROWS_AT_ONCE", 150)
    return found


def stored(run):
    """All that must not depend on how a run came about. The cause of a gap cites a file, and so does."""
    files = {name: (run.folder / name).read_bytes() for name in run.manifest.files}
    gaps = [attrs.evolve(gap, cause="") for gap in run.gaps]
    return files, gaps, run.unsettled, run.manifest.footnotes, run.manifest.spans, run.manifest.days


def tables_of(run):
    return {name: run.input(name).drop("file", "line") for name in run.manifest.inputs.tables}


class Revisions:
    """Revises tables at random: changes cells, takes rows out, and puts them back."""

    def __init__(self, seed, tables, registry):
        self.chance, self.tables, self.definitions = random.Random(seed), tables, registry.tables
        self.taken_out = {}

    def draw(self, name):
        """The tables after one more revision, and the arguments that give it to `resettle`."""
        rows, key = self.tables[name], self.definitions[name].key_names
        at = self.chance.randrange(rows.height)
        same_owner = pl.col(key[0]) == rows[key[0]][at]
        chosen = rows.select(self.chance.choice([pl.int_range(pl.len()) == at, same_owner])).to_series()
        values = [column for column in rows.columns if column not in key and rows[column].null_count() < rows.height]
        if name in self.taken_out:
            revision = self.taken_out.pop(name)
            return self.tables | {name: pl.concat([rows, revision])}, {name: revision}, ()
        if not chosen.all() and (not values or self.chance.random() < 0.3):
            self.taken_out[name] = rows.filter(chosen)
            return self.tables | {name: rows.filter(~chosen)}, {name: rows.filter(~chosen)}, name
        column = rows[self.chance.choice(values or key)]
        value = pl.col(column.name) + 1 if column.dtype.is_decimal() else pl.lit(self.chance.choice(column.to_list()))
        revision = rows.filter(chosen).with_columns(value.cast(column.dtype).alias(column.name))
        return self.tables | {name: pl.concat([rows.filter(~chosen), revision])}, {name: revision}, ()


def revise_in_turn(seed, tables, names, computed, parameters, **options):
    """Resettle a chain of revisions beside fresh runs. Returns the share of the fresh runs' work that it did."""
    run, work = trueup.settle(tables, keep_going=True, **options), [0, 0]
    revisions, settings = Revisions(seed, tables_of(run), options["registry"]), {}
    for name in names:
        after, revision, replace = revisions.draw(name)
        change = dict([revisions.chance.choice(parameters)]) if revisions.chance.random() < 0.25 else {}
        again = {"replace": replace, "parameters": change, "registry": options["registry"]}
        computed.clear()
        try:
            fresh = trueup.settle(after, keep_going=True, parameters=settings | change, **options)
        except InputError:
            with pytest.raises(InputError):
                trueup.resettle(run, revision, **again)
            revisions.taken_out.pop(name, None)
            continue
        work[1] += len(computed)
        computed.clear()
        run, revisions.tables, settings = trueup.resettle(run, revision, **again).after, after, settings | change
        work[0] += len(computed)
        assert stored(run) == stored(fresh), name
    return work[0] / work[1]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_random_rules_give_the_same_bytes_after_any_revision(seed, computed):
    rules = [random_rule(name, 10 * seed + number) for number, name in enumerate("ab")]
    names = random.Random(seed).choices(["sites", "usage", "trips", "calls"], k=4)
    options = {"registry": registry_of(*rules), "tariff": TARIFF}
    assert revise_in_turn(seed, random_inputs(seed), names, computed, [("test.rate", 5)], **options) < 1


@pytest.mark.parametrize(
    ("only", "tables", "revised"),
    [
        ("dam_energy,balancing_energy", "dam_prices rt_prices rt_intervals meters", "dam_prices rt_prices resources"),
        ("performance_incentive", "capacity critical_days commitments gads_days", "capacity dam_schedules"),
        (
            "dam_energy,load_dam_energy,uplift_recovery",
            "dam_prices loads load_meters load_schedules",
            "dam_prices load_meters dam_schedules",
        ),
    ],
)
@pytest.mark.slow
def test_prices_and_shared_pools_give_the_same_bytes_after_a_revision(only, tables, revised, demo, computed):
    files = [demo / "inputs" / f"{name}.csv" for name in ("resources", "dam_schedules", *tables.split())]
    rules = {"uplift.whole_market": True, "recovery.settlements": "dam_energy"}
    tariff = trueup.load_tariff("nyiso-pi-eford", parameters=rules, registry=installed())
    options = {"registry": installed(), "tariff": tariff, "only": only}
    revise_in_turn(1, files, revised.split(), computed, [("incentive.assume_funded", True)], **options)


POWER = """
from fractions import Fraction
from trueup.plugin import *

SITES = Table("sites", key=[columns.text("site")], columns=[columns.text("participant"), columns.text("town")])
READINGS = [columns.number("mwh"), columns.number("peak")]
USAGE = Table("usage", key=[columns.text("site"), columns.hour()], columns=READINGS)
RATES = Table("rates", key=[columns.text("town")], columns=[columns.number("price")])
POTS = Table("pots", key=[columns.day()], columns=[columns.number("size")])
SITE = Entity("site", register=SITES, activity=[USAGE])

def variant(name, per, uses):
    return Settlement(name, entity=SITE, per=per, uses=uses).variant("standard", effective=Days(), source="a test")

energy, demand = variant("energy", HOUR, [USAGE, RATES]), variant("demand", HOUR, [USAGE])
energy.step(name="amount")(lambda usage, rates: usage.mwh * rates.price)
demand.step(name="amount")(lambda usage: usage.peak * 2)

@demand.footnote("Some peaks are high.")
def high(usage):
    return usage.peak > 8

pot = variant("pot", DAY, [POTS])
pot.plain(name="lines")(lambda book, day: [Line(s.participant, s.site, day) for s in book.rows(SITES)])
pot.plain(name="amount")(lambda book, line: book.row(POTS, day=line.day).size * Fraction(1, 3))

plugin = Plugin(api=1, variants=[energy, demand])
pots = Plugin(api=1, variants=[pot])
"""
SITES = "site,participant,town\nMILL,ACME,Troy\nKILN,ACME,Rome\nFORGE,BOLT,Rome"
USAGE = "site,hour_beginning,mwh,peak"
DAY = "2024-01-20 00:00"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs some code as the distribution `power`, and gives the registry that it then has."""
    (info := tmp_path / "site" / "power-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: power\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[trueup]\npower = power:plugin\npots = power:pots\n")
    monkeypatch.syspath_prepend(tmp_path / "site")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def install(code):
        (tmp_path / "site" / "power.py").write_text(code)
        sys.modules.pop("power", None)
        importlib.invalidate_caches()
        return {"registry": Registry.discover(without=["trueup"]), "tariff": TARIFF}

    yield install
    sys.modules.pop("power", None)


@pytest.fixture
def power():
    return {
        "sites": table(SITES),
        "usage": table(f"{USAGE}\nMILL,{DAY},1,9\nKILN,{DAY},2,3\nFORGE,{DAY},4,5"),
        "rates": table("town,price\nTroy,10\nRome,20"),
        "pots": table("day,size\n2024-01-20,100"),
    }


@pytest.mark.parametrize(
    ("name", "rows", "reached"),
    [
        ("usage", f"{USAGE}\nKILN,{DAY},7,3", {("energy", "KILN"), ("pot", None)}),
        ("usage", f"{USAGE}\nMILL,{DAY},1,6", {("demand", "MILL"), ("pot", None)}),
        ("usage", f"{USAGE}\nMILL,{DAY},1,9", set()),
        ("rates", "town,price\nRome,21", {("energy", "KILN"), ("energy", "FORGE")}),
        ("rates", "town,price\nUtica,21", set()),
        ("pots", "day,size\n2024-01-20,50", {("pot", None)}),
        ("sites", "site,participant,town\nMILL,BOLT,Troy", {("energy", "MILL"), ("demand", "MILL"), ("pot", None)}),
        ("usage", f"{USAGE}\nMILL,2024-01-23 05:00,1,1", {("energy", "MILL"), ("demand", "MILL"), ("pot", None)}),
    ],
)
@pytest.mark.slow
def test_only_what_a_revision_can_reach_is_computed(name, rows, reached, install, power, computed):
    options = install(POWER) | {"keep_going": True}
    first = trueup.settle(power, **options)
    computed.clear()
    second = trueup.resettle(first, {name: table(rows)}).after
    assert computed == reached
    assert stored(second) == stored(trueup.settle(tables_of(second), **options))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_changed_plugin_code_is_run_again(seed, install, power):
    edits = [("peak * 2", "peak * 3"), ("Fraction(1, 3)", "Fraction(1, 4)"), ("peak > 8", "peak > 9")]
    edits += [('columns.number("peak")', 'columns.number("peak", default=1)'), ("are high", "are steep")]
    code, chance = POWER, random.Random(seed)
    run = trueup.settle(power, **install(code))
    for edit in chance.sample(edits, 3):
        code = code.replace(*edit)
        options = install(code)
        revision = {"rates": table(f"town,price\nTroy,{chance.randrange(99)}")}
        run = trueup.resettle(run, revision, registry=options["registry"]).after
        assert stored(run) == stored(trueup.settle(tables_of(run), **options))


def test_a_plugin_that_is_not_installed_is_never_taken_to_be_unchanged(computed, power):
    def options(share):
        module = {"Share": share}
        exec(POWER.replace("Fraction(1, 3)", "Share"), module)
        return {"registry": Registry.of({"pots": module["pots"]})}

    first = trueup.settle({name: power[name] for name in ("sites", "usage", "pots")}, tariff=TARIFF, **options(1))
    assert trueup.resettle(first, **options(2)).change == 300


def test_the_new_run_stands_alone(install, power, tmp_path):
    options = install(POWER)
    trueup.settle(power, out=tmp_path / "first", **options)
    revision = {"rates": table("town,price\nTroy,11")}
    trueup.resettle(tmp_path / "first", revision, out=tmp_path / "second", registry=options["registry"])
    shutil.rmtree(tmp_path / "first")
    second = trueup.open_run(tmp_path / "second", registry=options["registry"])
    assert second.explain("energy", "KILN", dt.date(2024, 1, 20)).agrees
    assert trueup.resettle(second, {"rates": power["rates"]}).change == -1


def test_a_day_that_a_term_gains_is_computed_for_every_contract():
    hours = [f"2023-08-0{day} {hour:02}:00" for day in (1, 2) for hour in range(24)]

    def prices(zones, hours):
        return table(
            "location,hour_beginning,lbmp,congestion\n" + "\n".join(f"{z},{hour},1,0" for z in zones for hour in hours)
        )

    terms = "tcc,participant,source,sink,first_day,last_day,mw"
    terms += "\nT1,P,A,J,2023-08-01,2023-08-02,1\nT2,P,F,K,2023-08-01,2023-08-02,1"
    run = trueup.settle({"tccs": table(terms), "dam_prices": prices("AJFK", hours[:24])}, registry=installed())
    with pytest.raises(InputError, match="CAPITL"):
        trueup.resettle(run, {"dam_prices": prices("AJ", hours[24:])})


def test_data_files_that_swap_or_have_no_ending_change_a_plugins_fingerprint(tmp_path, monkeypatch):
    (package := tmp_path / "rated").mkdir()
    (package / "__init__.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    seen = set()
    for july, august, bare in ("121", "211", "212"):
        for name, text in {"07.txt": july, "08.txt": august, "rates": bare}.items():
            (package / name).write_text(text)
        seen.add(Fingerprints().of([], ["rated"], ""))
    assert len(seen) == 3
