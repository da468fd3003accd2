"""Sites that use energy: the smallest plugins that show one behaviour of the engine."""

from pathlib import Path

import trueup
from trueup import HOUR, Dated, Days, Entity, Parameter, Plugin, Registry, Settlement, Table, columns
from trueup.testing import table

SITES = Table("sites", key=[columns.text("site")], columns=[columns.text("participant"), columns.number("fee", "$")])
USAGE = Table("usage", key=[columns.text("site"), columns.hour()], columns=[columns.number("mwh", "MWh")])
TRIPS = Table("trips", key=[columns.text("site"), columns.instant("at")], columns=[columns.number("cost", "$")])
CALLS = Table("calls", key=[columns.text("site"), columns.instant("at")], columns=[columns.number("cost", "$")])
SITE = Entity("site", register=SITES, activity=[USAGE])
TARIFF = Path(__file__).with_name("orchard.toml")


def parameter(name, *values, **options):
    """A value for all days, or else pairs of a value and its days."""
    dated = [Dated(*(value if isinstance(value, tuple) else (value,)), source="a test") for value in values]
    return Parameter(name, values=dated, **options)


def with_steps(steps, **functions):
    for name, function in functions.items():
        steps.step(name=name)(function)
    return steps


def rule(name="levy", per=HOUR, uses=(SITES, USAGE), entity=SITE, options=None, **functions):
    settlement = Settlement(name, entity=entity, per=per, uses=uses, **options or {})
    return with_steps(settlement.variant("standard", effective=Days("2020-01-01"), source="a test"), **functions)


def plain_rule(amount, lines=None, **options):
    variant = rule(**options)
    variant.plain(name="lines")(lines or (lambda book, day: [trueup.Line("ACME", "MILL", day)]))
    variant.plain(name="amount")(amount)
    return variant


def revision(variant, uses=(), **functions):
    return with_steps(variant.revise("proposed", source="a test", uses=uses), **functions)


def registry_of(*variants):
    """Each variant comes in a plugin of its own, named like `levy_standard`."""
    return Registry.of({f"{v.settlement.name}_{v.name}": Plugin(api=1, variants=[v]) for v in variants})


def usage(mwh_by_hour):
    return table("\n".join(["site,hour_beginning,mwh", *(f"MILL,{hour},{mwh}" for hour, mwh in mwh_by_hour.items())]))


def inputs(**changed):
    """MILL's 10 and 4 MWh on 2024-01-20, but for the tables that are given; None leaves one out."""
    tables = {
        "sites": table("site,participant,fee\nMILL,ACME,100"),
        "usage": usage({"2024-01-20 00:00": 10, "2024-01-20 02:00": 4}),
    }
    return {name: rows for name, rows in (tables | changed).items() if rows is not None}


def settle(*variants, data=None, **options):
    return trueup.settle(data or inputs(), registry=registry_of(*variants), **{"tariff": TARIFF, **options})


def selecting(variant, folder):
    """A tariff file that runs a variant on all days."""
    file = folder / "proposal.toml"
    file.write_text(f'[[rules]]\nsettlement = "{variant.settlement.name}"\nvariant = "{variant.name}"')
    return file


def amounts(run, settlement="levy"):
    return run.ledger.filter(settlement=settlement)["amount"].to_list()


def load_error(*variants):
    return "\n".join(map(str, registry_of(*variants).faults))
