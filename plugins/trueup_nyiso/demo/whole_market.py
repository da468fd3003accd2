"""The demo's inputs taken for a whole market, in which the loads pay for just what these suppliers are paid."""

from trueup_nyiso.demo.market import Case, Rows, hours

_LOAD = "DEPOT_LOAD"
_FROM_THE_MARKET = "load_regulation", "load_reserves"


def whole_market_tables(case: Case) -> dict[str, Rows]:
    """Without NYISO's pools, which would win over the market's own, and with a second load to share the cost."""
    tables = {name: list(rows) for name, rows in case.tables.items() if name != "uplift_pools"}
    tables["market_costs"] = [row for row in tables["market_costs"] if row["charge"] not in _FROM_THE_MARKET]
    tables["loads"].append({"load": _LOAD, "participant": "WILLOW_SUPPLY", "zone": "N.Y.C."})
    for _, _, beginning in hours():
        tables["load_schedules"].append({"load": _LOAD, "hour_beginning": beginning, "mw": 35})
        tables["load_meters"].append({"load": _LOAD, "hour_beginning": beginning, "mwh": 35})
    return tables
