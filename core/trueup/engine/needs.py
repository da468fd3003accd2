"""Which of the tables that a settlement needs are absent, under the switches that let one stand in for another."""

import datetime as dt
from collections.abc import Collection

from trueup.registry.settlement import Settlement
from trueup.store.store import Store
from trueup.tariffs.rules import Rules


def tables_lacking(rules: Rules, settlement: Settlement, store: Store, days: Collection[dt.date]) -> list[str]:
    """The absent tables that keep a settlement from all of some days. One that has a stand-in then reads `a or b`."""
    lacking = [table.name for table in settlement.needed_tables if not store.has(table)]
    for need in settlement.needs_with_stand_ins:
        if store.has(need.table):
            continue
        if not any(rules.value(need.when, day) for day in days):
            lacking.append(need.table.name)
        elif not store.has(need.stand_in):
            lacking.append(f"{need.table.name} or {need.stand_in.name}")
    return lacking


def why_tables_lack(rules: Rules, settlement: Settlement, store: Store, days: Collection[dt.date]) -> str:
    """`tables_lacking` as the reason that those days are not settled; empty if no table is."""
    lacking = tables_lacking(rules, settlement, store, days)
    if not lacking:
        return ""
    reason = f"needs the {'tables' if len(lacking) > 1 else 'table'} {', '.join(lacking)}"
    for need in settlement.needs_with_stand_ins:
        if need.table.name in lacking and store.has(need.stand_in):
            reason += f" (with --set {need.when.name}=true, {need.stand_in.name} will do for {need.table.name})"
    return reason
