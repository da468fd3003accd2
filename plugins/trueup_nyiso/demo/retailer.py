"""The demo's load-serving entity: its load, a TCC, an import and its capacity, and the rates that NYISO posts."""

from trueup_nyiso.demo.market import DAYS, Case, hours, intervals

RETAILER, LOAD, IMPORT, PROXY_BUS = "ELM_ENERGY", "CITY_LOAD", "PJM_IMPORT", "PJM"
_RATES = {
    "load_budget_charge": "0.74",
    "load_ferc_fee": "0.09",
    "ntac": "1.05",
    "load_voltage_support": "0.42",
    "supplier_budget_charge": "0.29",
    "supplier_ferc_fee": "0.04",
}


def add_retailer(case: Case) -> None:
    """It serves load in the city, and hedges the congestion from the west."""
    _load(case)
    _import(case)
    _market_costs(case)
    term = {"first_day": DAYS[0], "last_day": DAYS[-1]}
    case.add("tccs", tcc="WEST_TO_NYC", participant=RETAILER, source="WEST", sink="N.Y.C.", mw=50, **term)
    for participant, side, mw in (("CEDAR_POWER", "sell", 10), (RETAILER, "buy", 4)):
        auction = {"month": "2020-08", "locality": "NYC", "auction": "spot", "price": "18.40"}
        case.add("capacity_trades", participant=participant, side=side, mw=mw, **auction)
    for charge, rate in _RATES.items():
        case.add("posted_rates", charge=charge, month="2020-08", rate=rate)
    for day in DAYS:
        amount, market_mwh = case.between(60_000, 180_000, 2), case.between(480_000, 540_000)
        case.add("uplift_pools", day=day, pool="guarantees", amount=amount, market_mwh=market_mwh)


def _market_costs(case: Case) -> None:
    """They follow the load, and the residuals go back to it at night."""
    for _, hour, beginning in hours():
        market_mwh = 26_000 if 8 <= hour <= 21 else 17_000
        costs = {
            "load_regulation": 2400,
            "load_reserves": 9100,
            "load_black_start": 310,
            "load_residuals": 150 * hour - 900,
        }
        for charge, amount in costs.items():
            case.add("market_costs", charge=charge, hour_beginning=beginning, amount=amount, market_mwh=market_mwh)


def _load(case: Case) -> None:
    """It buys a little too little day-ahead."""
    case.add("loads", load=LOAD, participant=RETAILER, zone="N.Y.C.")
    for _, hour, beginning in hours():
        scheduled = 120 if 8 <= hour <= 21 else 80
        case.add("load_schedules", load=LOAD, hour_beginning=beginning, mw=scheduled)
        case.add("load_meters", load=LOAD, hour_beginning=beginning, mwh=scheduled + case.between(-4, 9, 1))


def _import(case: Case) -> None:
    """It flows each afternoon, and is cut for an hour of the hot day."""
    case.add("transactions", transaction=IMPORT, participant=RETAILER, direction="import", location=PROXY_BUS)
    for day, hour, beginning in hours():
        if not 14 <= hour <= 18:
            continue
        flowed = 10 if (day, hour) == (1, 17) else 30
        case.add("transaction_schedules", transaction=IMPORT, hour_beginning=beginning, dam_mw=30, rt_mw=flowed)
        case.add("dam_prices", location=PROXY_BUS, hour_beginning=beginning, **case.price(PROXY_BUS, day, hour, 1))
        for interval in intervals(day, hour):
            price = case.price(PROXY_BUS, day, hour, 5)
            case.add("rt_prices", location=PROXY_BUS, interval_end=interval.end, seconds=interval.seconds, **price)
