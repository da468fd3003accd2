"""What a plugin's author wrote takes effect, or they are told."""

import datetime as dt
import sys
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

import trueup
from tests.support.sites import (
    SITES,
    TARIFF,
    TRIPS,
    USAGE,
    amounts,
    inputs,
    load_error,
    parameter,
    plain_rule,
    registry_of,
    revision,
    rule,
    selecting,
    settle,
    with_steps,
)
from trueup import (
    DAY,
    HOUR,
    MONTH,
    InputError,
    Line,
    Lookup,
    NotSettledError,
    Plugin,
    PluginError,
    Reader,
    Registry,
    Steps,
    Table,
    Window,
    columns,
    maximum,
    nearby,
    start_of,
    testing,
    total,
    where,
)
from trueup.registry.lint import mistakes_in
from trueup.testing import table


@pytest.mark.parametrize(
    ("amount", "message"),
    [
        (lambda usage, sites: usage.mwh * (0 if sites else 1), "Use where(sites.exists, ...)"),
        (lambda usage, sites: where(sites != "MILL", usage.mwh, 0), "sites is a whole row"),
        (lambda usage: total(usage.mwh, per=DAY), "per day, which would be billed in full in each hour"),
        (lambda usage: where(nearby(usage.mwh > 0, before=-1), 1, 0), "from 0 up, not -1"),
        (lambda usage: where(nearby(usage.mwh > 0, after=Decimal("1.5")), 1, 0), "from 0 up, not 1.5"),
        (lambda usage: Window(HOUR, start_of(DAY) - 24, start_of(DAY)).total(usage.mwh) * usage.mwh, "window.see()"),
        (lambda usage: sys.exit(), "SystemExit"),
    ],
)
def test_what_is_certainly_wrong_is_an_error_at_load(amount, message):
    assert message in load_error(rule(amount=amount))


def test_a_coarser_amount_is_billed_in_each_line_only_where_its_own_step_says_so():
    levy = rule()
    levy.step(name="amount", per=HOUR)(lambda usage: total(usage.mwh, per=DAY) / 2)
    assert amounts(settle(levy)) == [7, 7]
    assert "billed in full" in load_error(levy, revision(levy, amount=lambda usage: total(usage.mwh, per=DAY)))


def test_a_place_under_another_of_its_names():
    places = Table("places", key=[columns.place("place", known={"NORTH": ["N"]})], columns=[columns.number("rate")])
    north = Lookup("north", places, where={"place": "N"})
    levy = rule(uses=[USAGE, north], amount=lambda usage, north: usage.mwh * north.rate)
    assert amounts(settle(levy, data=inputs(places=table("place,rate\nNORTH,2")))) == [20, 8]
    assert "holds that as 'NORTH'" in load_error(
        rule(uses=[north], amount=lambda north: where(north.place == "N", 1, 0))
    )


def mwh_where(**equal):
    return plain_rule(lambda book, line: sum(row.mwh for row in book.rows(USAGE, **equal)), per=DAY)


@pytest.mark.parametrize(
    ("equal", "found"),
    [
        ({"day": "2024-01-20"}, [14]),
        ({"day": dt.date(2024, 1, 20)}, [14]),
        ({"hour_beginning": "2024-01-20 02:00"}, [4]),
        ({"hour_beginning": "2024-01-20T07:00:00Z"}, [4]),
        ({"hour_beginning": dt.datetime(2024, 1, 20, 2, tzinfo=ZoneInfo("America/New_York"))}, [4]),
        ({"mwh": 10}, [10]),
        ({"site": None}, [14]),
        ({"hour_beginning": dt.datetime(2024, 1, 20, 7, tzinfo=dt.UTC).timestamp()}, [4]),
    ],
)
def test_a_book_finds_rows_by_values_as_people_write_them(equal, found):
    assert amounts(settle(mwh_where(**equal))) == found


@pytest.mark.parametrize(
    "equal",
    [
        {"day": dt.datetime(2024, 1, 20)},
        {"day": "Saturday"},
        {"hour_beginning": dt.datetime(2024, 1, 20, 2)},
        {"hour_beginning": dt.date(2024, 1, 20)},
        {"hour_beginning": "2024-11-03 01:00"},
        {"hour_beginning": 2},
        {"hour_beginning": 1_705_726_800_000},
        {"mwh": 10.0},
        {"site": 7},
    ],
)
def test_a_filter_that_can_match_nothing_is_an_error(equal):
    with pytest.raises(PluginError, match=f"step levy.amount .*, for site MILL, 2024-01-20: {next(iter(equal))}="):
        settle(mwh_where(**equal))


def test_a_filter_by_an_hour_that_is_not_on_the_hour():
    with pytest.raises(PluginError, match="which no row can have"):
        settle(mwh_where(hour_beginning="2024-01-20 00:30"))


def test_a_caller_cannot_change_the_list_that_a_step_gives_to_others():
    levy = plain_rule(lambda book, line: prices(book).pop(), per=DAY)
    prices = levy.plain(name="prices")(lambda book: [1, 2, 3])
    data = inputs(usage=table("site,hour_beginning,mwh\nMILL,2024-01-02 00:00,1\nMILL,2024-01-03 00:00,1"))
    assert amounts(settle(levy, data=data)) == [3, 3]


def test_a_lines_step_that_never_returns_a_list():
    with pytest.raises(PluginError, match=r"levy.lines gives None"):
        settle(plain_rule(lambda book, line: 1, lambda book, day: None, per=DAY))


def test_asking_for_one_row_where_several_match():
    with pytest.raises(PluginError, match="asks for one row of usage, and 2 match"):
        settle(plain_rule(lambda book, line: book.row(USAGE, site="MILL").mwh, per=DAY))


def test_a_step_that_yields_gives_every_caller_all_of_its_items():
    def lines(book, day):
        yield Line("ACME", "MILL", day)

    levy = plain_rule(lambda book, line: len(list(book.call("lines", (line.day,)))), lines, per=DAY)
    assert amounts(settle(levy)) == [1]


def test_a_day_whose_lines_cannot_be_listed_for_want_of_a_rate_is_not_settled():
    def lines(book, day):
        raise NotSettledError("needs the roster")

    with pytest.raises(InputError, match="levy: needs the roster"):
        settle(plain_rule(lambda book, line: 1, lines, per=DAY))


@pytest.mark.parametrize(
    ("per", "hour", "amount", "message"),
    [
        (HOUR, None, 1, "has no hour"),
        (HOUR, 9, 1, "calendar.hours_of"),
        (DAY, None, True, "for site MILL, 2024-01-20, must give a number of dollars, not True"),
        (DAY, None, Decimal("NaN"), "must give a number of dollars"),
    ],
)
def test_a_plain_line_or_amount_of_the_wrong_shape(per, hour, amount, message):
    with pytest.raises(PluginError, match=message):
        settle(plain_rule(lambda book, line: amount, lambda book, day: [Line("ACME", "MILL", day, hour)], per=per))


def test_a_division_by_zero_names_the_plugin_the_step_the_entity_and_the_period():
    levy = rule(ratio=lambda usage, sites: sites.fee / (usage.mwh - 4), amount=lambda ratio: ratio)
    with pytest.raises(InputError, match=r"plugin levy_standard .*step levy\.ratio, for site MILL, 2024-01-20T02:00"):
        settle(levy)
    with pytest.raises(PluginError, match=r"plugin levy_standard .*levy\.amount .*site MILL, 2024-01-20: ZeroDivision"):
        settle(plain_rule(lambda book, line: 1 // 0, per=DAY))


def test_an_overflow_names_its_step():
    levy = rule(huge=lambda usage: usage.mwh * 10**30 * 10**30, amount=lambda huge: huge)
    with pytest.raises(InputError, match=r"step levy\.huge meets amounts that are too large"):
        settle(levy)


def billed():
    return rule(billed_mwh=lambda usage: usage.mwh, spare=lambda: 1, amount=lambda billed_mwh: billed_mwh * 3)


def misspelt_in_plain_python():
    proposed = plain_rule(lambda book, line: 1, per=DAY).revise("proposed", source="a test")
    proposed.plain(name="amuont")(lambda book, line: 2)
    return proposed


def with_one_code_twice():
    levy = billed()
    for name in ("first", "second"):
        levy.step(name=name, code="901")(lambda usage: usage.mwh)
    return levy


def through_a_local(usage):
    mwh = usage["mwh"]
    return 0 if mwh is None else mwh


def flat_fee():
    return rule(amount=lambda sites: sites.fee)


TESTING_FOR_NONE = with_steps(Steps(uses=[USAGE]), net=lambda usage: 0 if usage is None else usage.mwh)


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        (
            revision(billed(), biled_mwh=lambda usage: usage.mwh * 2),
            "biled_mwh restates nothing.*Did you mean billed_mwh",
        ),
        (misspelt_in_plain_python(), "amuont restates nothing.*Did you mean amount"),
        (revision(billed(), spare=lambda: 2), "spare is restated, but no line"),
        (rule(amount=lambda usage, sites: usage.mwh + sites.fee), r"levy.amount adds or subtracts MWh and \$"),
        (rule(per=MONTH, amount=lambda usage, sites: maximum(total(usage.mwh, per=MONTH), sites.fee)), "compares MWh"),
        (
            rule(
                uses=[USAGE, parameter("levy.cap", 5, unit="kWh")],
                amount=lambda usage, cap: where(usage.mwh > cap, 1, 2),
            ),
            "compares MWh and kWh",
        ),
        (rule(amount=lambda usage, sites: 0 if sites is None else usage.mwh), "tests sites with `is`"),
        (rule(amount=lambda usage: where(usage.mwh is not None, usage.mwh, 0)), "tests usage with `is`"),
        (rule(amount=through_a_local), "tests mwh with `is`"),
        (rule(uses=[TESTING_FOR_NONE], amount=lambda net: net), "net tests usage with `is`"),
        (rule(amount=lambda usage, sites: where(usage.mwh > 5, usage.mwh, sites.fee)), "chooses between MWh and"),
        (
            revision(flat_fee(), uses=[TRIPS], amount=lambda amount, trips: amount + total(trips.cost, per=HOUR)),
            "amount@standard has a part that reads no timed table.* only where trips has rows, and not by usage",
        ),
        (
            plain_rule(lambda book, line: 1, per=DAY, options={"every_hour_of": DAY}),
            "every_hour_of has no effect on steps in plain Python",
        ),
        (with_one_code_twice(), "first and second both have the code 901"),
        (
            rule(uses=[SITES, USAGE, TRIPS], amount=lambda trips: total(trips.cost, per=HOUR)),
            "no step reads usage",
        ),
        (
            rule(uses=[SITES, TRIPS], amount=lambda trips, sites: sites.fee + total(trips.cost, per=HOUR)),
            "amount has a part that reads no timed table",
        ),
    ],
)
def test_a_mistake_stops_the_run_and_fails_check_plugin(variant, message, tmp_path):
    variants = [variant.parent, variant] if variant.parent else [variant]
    data = inputs(trips=table("site,at,cost\nMILL,2024-01-20 00:10,1") if TRIPS in variant.uses else None)
    tariff = selecting(variant, tmp_path)
    with pytest.raises(PluginError, match=f"plugin levy_{variant.name} .*{message}"):
        settle(*variants, data=data, tariff=tariff if variant.parent else TARIFF)

    (tmp_path / "inputs").mkdir()
    for name, rows in data.items():
        rows.write_csv(tmp_path / "inputs" / f"{name}.csv")
    (tmp_path / "case.toml").write_text('tariff = "proposal.toml"')
    with pytest.raises(AssertionError, match=message):
        testing.check_plugin(Plugin(api=1, variants=[variant]), tmp_path, registry=registry_of(*variants))


def test_another_settlements_flat_part_on_periods_that_are_not_its_own():
    levy = flat_fee()
    tax = rule(
        "tax", uses=[levy.settlement, TRIPS], amount=lambda levy, trips: levy.amount + total(trips.cost, per=HOUR)
    )
    with pytest.raises(
        PluginError, match=r"standard of tax, the step levy.amount has a part that reads no timed table"
    ):
        settle(levy, tax, data=inputs(trips=table("site,at,cost\nMILL,2024-02-20 00:10,1")))


def test_a_step_that_only_an_unread_step_reads_is_not_called_unread(tmp_path):
    proposed = revision(billed(), extra=lambda: 5, spare=lambda extra: extra)
    with pytest.raises(PluginError, match="spare is restated, but no line"):
        settle(proposed.parent, proposed, tariff=selecting(proposed, tmp_path))


def test_a_daily_plain_rule_whose_activity_is_by_month():
    dues = Table("dues", key=[columns.text("site"), columns.month()], columns=[columns.number("due", "$")])
    entity = trueup.Entity("site", register=SITES, activity=[dues])
    levy = plain_rule(lambda book, line: 5, per=DAY, uses=[SITES, dues], entity=entity)
    with pytest.raises(PluginError, match="only for the first day of each month"):
        settle(levy, data=inputs(usage=None, dues=table("site,month,due\nMILL,2024-01,1")))


@pytest.mark.slow
def test_the_built_in_rules_have_no_such_mistake():
    registry = Registry.discover()
    variants = [variant for named in registry.variants.values() for variant in named.values()]
    assert [mistakes_in(registry.compile_without_values(each), registry.parameters) for each in variants] == [[]] * len(
        variants
    )


def read_vendor_file(tmp_path, *reads, tables=(USAGE,)):
    (tmp_path / "vendor.csv").write_text("Site,Time,Quantity\nMILL,2024-01-20 00:00,1\n")
    layout = {"site": "Site", "hour_beginning": ["Time"], "mwh": ["Quantity"]}
    plugins = {
        f"vendor{n}": Plugin(api=1, tables=tables, readers=[Reader(f"export{n}", layout=layout, read=read)])
        for n, read in enumerate(reads)
    }
    return trueup.read(tmp_path, registry=Registry.of(plugins))


@pytest.mark.parametrize(
    ("read", "message"),
    [
        (lambda batch: {"usage": batch.rows}, "each key must be the Table itself"),
        (lambda batch: batch.rows, "must return a mapping"),
        (lambda batch: {USAGE: batch.rows.lazy()}, "returns a LazyFrame"),
        (lambda batch: {USAGE: batch.rows.drop("_line")}, "without their columns"),
        (lambda batch: {TRIPS: batch.rows}, "a table that no loaded plugin lists"),
        (lambda batch: batch.rows["nothing"], r"failed: ColumnNotFoundError.*test_author_slips\.py, line"),
    ],
)
def test_a_fault_in_a_reader_names_its_plugin_and_the_file(read, message, tmp_path):
    with pytest.raises(PluginError, match=f"(?s)vendor.csv: the reader export0 of plugin vendor0 .*{message}"):
        read_vendor_file(tmp_path, read)


def test_a_reader_that_gives_nothing_or_a_misspelt_column(tmp_path):
    with pytest.raises(trueup.InputError, match="none came from the reader export0"):
        read_vendor_file(tmp_path, lambda batch: {})
    lossy = Table("usage", key=USAGE.key, columns=[*USAGE.columns, columns.number("losses", default=0)])
    with pytest.raises(trueup.PluginError, match="looks like losses, which would then take its default"):
        read_vendor_file(tmp_path, lambda batch: {lossy: batch.rows.with_columns(loses=1)}, tables=[lossy])


def test_two_plugins_whose_readers_fit_a_file_equally(tmp_path):
    with pytest.raises(InputError, match=r"fits the reader export0 of plugin vendor0 .* and the reader export1"):
        read_vendor_file(tmp_path, *[lambda batch: {USAGE: batch.rows}] * 2)


def test_a_fault_in_a_tables_check_names_its_plugin():
    checked = Table("checked", key=[columns.text("site")], checks=[lambda cells: [cells("nothing")]])
    with pytest.raises(PluginError, match=r"plugin levy_standard .*a check of the table checked failed: KeyError"):
        settle(rule(uses=[USAGE, checked], amount=lambda usage: usage.mwh), data=inputs(checked=table("site\nMILL")))


PLUGIN = """
from tests.support.sites import rule
from trueup import Plugin
{}

plugin = Plugin(api=1, variants=[rule(amount=lambda usage: usage.mwh * PRICE)])
"""


def test_a_plugins_fingerprint_covers_data_files_of_any_kind(tmp_path, monkeypatch):
    (tmp_path / "acme_data").mkdir()
    (tmp_path / "acme_data" / "__init__.py").write_text(PLUGIN.format("PRICE = 1"))
    monkeypatch.syspath_prepend(tmp_path)
    plugin, fingerprints = __import__("acme_data").plugin, set()
    for price in "34":
        (tmp_path / "acme_data" / "prices.tsv").write_text(price)
        fingerprints.add(Registry.of({"acme": plugin}).fingerprint(plugin.variants[0]))
    assert len(fingerprints) == 2


@pytest.mark.parametrize("module", ["acme_rules.pricing", "acme_prices"])
def test_a_change_in_any_module_of_a_plugin_is_the_cause_that_diff_gives(module, tmp_path, monkeypatch):
    (tmp_path / "acme_rules").mkdir()
    (tmp_path / "acme_rules" / "__init__.py").write_text(PLUGIN.format(f"from {module} import PRICE"))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    runs = []
    for price in (3, 4):
        (tmp_path / f"{module.replace('.', '/')}.py").write_text(f"PRICE = {price}")
        registry = Registry.of({"acme": __import__("acme_rules").plugin})
        runs.append(trueup.settle(inputs(), registry=registry, tariff=TARIFF))
        del sys.modules["acme_rules"], sys.modules[module]
    assert [cause[:16] for cause in trueup.diff(*runs).lines["cause"]] == ["plugin code acme"] * 2
