"""A workspace of one site's usage, at $2 a MWh, and bills for it."""

import functools
import hashlib

import trueup
from tests.support.sites import TARIFF, inputs, registry_of, rule, usage
from trueup.testing import table
from trueup_nyiso.disputes import plugin as deadlines

SITES = table("site,participant,fee\nMILL,ACME,0\nYARD,BOLT,0")


@functools.cache
def registry():
    levy, toll = rule(amount=lambda usage: 2 * usage.mwh), rule("toll", amount=lambda usage: -usage.mwh)
    plugins = {each.settlement.name: trueup.Plugin(api=1, variants=[each]) for each in (levy, toll)}
    return trueup.Registry.of({**plugins, "deadlines": deadlines})


def new_books(folder, mwh_by_hour, **options):
    books = trueup.open_workspace(folder, registry=registry())
    books.add(inputs(sites=SITES, usage=usage(mwh_by_hour)), tariff=TARIFF, **options)
    return books


def of_rules(folder, *variants):
    return trueup.open_workspace(folder, registry=registry_of(*variants))


def bill(*rows, columns="hour_beginning,entity,settlement,amount"):
    return table("\n".join([columns, *rows]))


def cells(rows, *names):
    return [tuple(None if cell is None else str(cell) for cell in row) for row in rows.select(names).rows()]


def digests(folder):
    """Every file under a folder, but for the lock."""
    files = (path for path in sorted(folder.rglob("*")) if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() for path in files}
