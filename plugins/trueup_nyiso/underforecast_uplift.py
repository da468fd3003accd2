"""The allocation of the guarantees that were paid because load was under-forecast."""

import datetime as dt
from fractions import Fraction

import attrs

from trueup.plugin import (
    DAY,
    Book,
    Entity,
    Line,
    NotSettledError,
    Plugin,
    Record,
    Settlement,
    Summary,
    Value,
    on_columns,
    total,
    words,
)
from trueup_nyiso.load.determinants import LOAD, metering
from trueup_nyiso.sources import SINCE_RTD, VIRTUAL_TRADING, slide
from trueup_nyiso.tables import (
    LOAD_METERS,
    LOAD_SCHEDULES,
    LOADS,
    PARTICIPANT_LOADS,
    SUPERZONE_LOADS,
    SUPERZONES,
    UPLIFT_COSTS,
    VIRTUALS,
)
from trueup_nyiso.virtuals.positions import WHOLE_MARKET
from trueup_nyiso.whole_market import IS_WHOLE_MARKET

ZERO = Fraction(0)


@on_columns(entity=attrs.evolve(LOAD, clock=None), per=DAY, every_hour_of=DAY, uses=[metering], unit="MWh")
def unscheduled_mwh(metered_mwh: Value, bought_mw: Value) -> Value:
    """What a load withdrew beyond what it bought day-ahead."""
    return total(metered_mwh, per=DAY) - total(bought_mw, per=DAY)


uplift = Settlement(
    "underforecast_uplift",
    "Under-forecast uplift",
    entity=Entity("superzone", activity=[UPLIFT_COSTS], aggregates=[WHOLE_MARKET]),
    per=DAY,
    daily_code=815,
    uses=[
        UPLIFT_COSTS,
        SUPERZONE_LOADS,
        PARTICIPANT_LOADS,
        VIRTUALS,
        LOADS,
        unscheduled_mwh,
        IS_WHOLE_MARKET,
    ],
    needs=[UPLIFT_COSTS],
    called_for_by=[VIRTUALS, PARTICIPANT_LOADS, LOAD_METERS],
    doc="Charges the cost of units that were committed to cover the load forecast to those who were short in real "
    "time: virtual supply, and load that bought too little day-ahead. A participant's load is its row of "
    "participant_loads, or with no such row, the meters and schedules of its loads in the superzone.",
    readings=[
        "NYISO names the three ratios and gives only their product. Their formulas are ours; they are exact, and the "
        "product is not capped."
    ],
)
standard = uplift.variant(
    "standard", effective=SINCE_RTD, basis="assumed", source=f"{VIRTUAL_TRADING}; OATT Attachment T"
)

_SUPERZONE_OF = {zone: superzone for superzone, zones in SUPERZONES.items() for zone in zones}

_ALGORITHM = slide(VIRTUAL_TRADING, "Uplift Allocation", "Settlement Algorithm")


def _require_load_tables(book: Book, day: dt.date) -> None:
    """Schedules alone would pass for load that was never used, and meters alone for load that was never bought."""
    book.require(LOAD_METERS)
    book.require(LOAD_SCHEDULES, day)


def _with_loads(book: Book, day: dt.date) -> set[tuple[str, str | None]]:
    """Each participant and superzone with a load that has a meter or a schedule on the day, or that may have."""
    try:
        _require_load_tables(book, day)
    except NotSettledError:
        return {(row.participant, _SUPERZONE_OF.get(row.zone)) for row in book.rows(LOADS)}
    active = book.values(unscheduled_mwh, day)
    return {(row.participant, _SUPERZONE_OF.get(row.zone)) for row in book.rows(LOADS) if row.load in active}


@standard.plain()
def lines(book: Book, day: dt.date) -> list[Line]:
    """Each participant with load or a virtual position in a superzone."""
    present = {(row.participant, row.superzone) for row in book.rows(PARTICIPANT_LOADS, day=day)}
    present |= {(row.participant, _SUPERZONE_OF.get(row.zone)) for row in book.rows(VIRTUALS, day=day)}
    present |= _with_loads(book, day)
    return [Line(participant, superzone, day) for participant, superzone in sorted(pair for pair in present if pair[1])]


def _bought(market: Record) -> Fraction:
    return Fraction(market.dam_load_mwh + market.virtual_load_mwh - market.virtual_supply_mwh)


@standard.plain(
    unit="MWh",
    label="Day Adj RT Actual Load: SprZn (MWh)",
    formula="max(0, rt_load_mwh + virtual_supply_mwh − virtual_load_mwh − dam_load_mwh)",
)
def actual_mwh(book: Book, superzone: str, day: dt.date) -> Fraction:
    market = book.row(SUPERZONE_LOADS, superzone=superzone, day=day)
    return max(ZERO, Fraction(market.rt_load_mwh) - _bought(market))


@standard.plain(
    unit="MWh",
    label="Day Adj Frcst Load: SprZn (MWh)",
    formula="max(0, forecast_mwh + virtual_supply_mwh − virtual_load_mwh − dam_load_mwh)",
)
def expected_mwh(book: Book, superzone: str, day: dt.date) -> Fraction:
    market = book.row(SUPERZONE_LOADS, superzone=superzone, day=day)
    return max(ZERO, Fraction(market.forecast_mwh) - _bought(market))


@standard.plain(unit="MWh", label="Day Total Adj RT Actual Load (MWh)", formula="Σ actual_mwh over the four superzones")
def total_actual_mwh(book: Book, day: dt.date) -> Fraction:
    return sum((actual_mwh(book, superzone, day) for superzone in SUPERZONES), ZERO)


@standard.plain(
    unit="ratio",
    label="Day DAM Frcst Accuracy Ratio: SprZn",
    formula="min(1, actual_mwh / expected_mwh), or 1 over zero",
)
def accuracy(book: Book, line: Line) -> Fraction:
    actual, expected = actual_mwh(book, line.entity, line.day), expected_mwh(book, line.entity, line.day)
    return min(Fraction(1), actual / expected) if expected else Fraction(1)


@standard.plain(
    unit="ratio", label="Day SprZn Adj RT Ld Ratio Sh", formula="actual_mwh / total_actual_mwh, or 0 over zero"
)
def superzone_share(book: Book, line: Line) -> Fraction:
    whole = total_actual_mwh(book, line.day)
    return actual_mwh(book, line.entity, line.day) / whole if whole else ZERO


@standard.plain(unit="MWh", formula="Σ mw of virtual supply − Σ mw of virtual load, in the superzone")
def net_virtual_mwh(book: Book, line: Line) -> Fraction:
    rows = [
        row
        for zone in SUPERZONES[line.entity]
        for row in book.rows(VIRTUALS, participant=line.participant, zone=zone, day=line.day)
    ]
    return sum((row.mw if row.side == "supply" else -row.mw for row in rows), ZERO)


def _own_load(book: Book, line: Line) -> Record | None:
    return book.find(PARTICIPANT_LOADS, participant=line.participant, superzone=line.entity, day=line.day)


def _loads_of(book: Book, line: Line) -> list[str]:
    """The participant's loads in the superzone. Each one's zone is read, so that `explain` and `diff` cite it."""
    zones = () if book.assumes_complete and not book.has(LOAD_METERS) else SUPERZONES[line.entity]
    return [row.load for zone in zones for row in book.rows(LOADS, participant=line.participant, zone=zone) if row.zone]


@standard.plain(unit="MWh", formula="Σ unscheduled_mwh of its loads in the superzone")
def unscheduled_load_mwh(book: Book, line: Line) -> Fraction:
    _require_load_tables(book, line.day)
    of_each = book.values(unscheduled_mwh, line.day)
    return sum((of_each[load] for load in _loads_of(book, line) if load in of_each), ZERO)


@standard.plain(unit="MWh", formula="rt_load_mwh − dam_load_mwh; with no row, unscheduled_load_mwh, or 0 with no loads")
def unbought_mwh(book: Book, line: Line) -> Fraction:
    if load := _own_load(book, line):
        return Fraction(load.rt_load_mwh - load.dam_load_mwh)
    return unscheduled_load_mwh(book, line) if _loads_of(book, line) else ZERO


@standard.plain(
    unit="MWh", label="Day Adj2 RT Actual Load: LSE/SprZn (MWh)", formula="max(0, unbought_mwh + net_virtual_mwh)"
)
def shortfall_mwh(book: Book, line: Line) -> Fraction:
    return max(ZERO, unbought_mwh(book, line) + net_virtual_mwh(book, line))


@standard.plain(
    unit="MWh",
    label="Day Adj2 RT Actual Load: SprZn (MWh)",
    formula="short_mwh if given; else, for a whole market, Σ shortfall_mwh",
)
def market_shortfall_mwh(book: Book, superzone: str, day: dt.date) -> Fraction:
    given = book.row(SUPERZONE_LOADS, superzone=superzone, day=day).short_mwh
    if given is not None:
        return Fraction(given)
    if not book.parameter(IS_WHOLE_MARKET):
        raise NotSettledError(
            f"superzone {superzone} needs the whole market's short_mwh in superzone_loads, or each participant's "
            "ratio; if the input holds the whole market, add --whole-market"
        )
    return sum((shortfall_mwh(book, line) for line in lines(book, day) if line.entity == superzone), ZERO)


@standard.plain(
    unit="ratio",
    label="Day Adj2 RT Load Ratio Sh: LSE/SprZn",
    formula="shortfall_mwh / market_shortfall_mwh, or 0 over zero",
)
def participant_share(book: Book, line: Line) -> Fraction:
    whole = market_shortfall_mwh(book, line.entity, line.day)
    return shortfall_mwh(book, line) / whole if whole else ZERO


@standard.plain(
    unit="ratio",
    label="Day DAM BPCG UndrFrcst Rat: LSE/SprZn",
    formula="ratio if given, else accuracy × superzone_share × participant_share",
    source=_ALGORITHM,
)
def uplift_ratio(book: Book, line: Line) -> Fraction:
    load = _own_load(book, line)
    if load and load.ratio is not None:
        return Fraction(load.ratio)
    return accuracy(book, line) * superzone_share(book, line) * participant_share(book, line)


@standard.plain(unit="$", label="Day Ttl NYISO DAM UndrFrcst BPCG ($)", formula="amount")
def day_cost(book: Book, day: dt.date) -> Fraction:
    return Fraction(book.row(UPLIFT_COSTS, day=day).amount)


@standard.plain(
    unit="$",
    label="Day DAM BPCG UnderFrcst: LSE/SprZn ($)",
    formula="−day_cost × uplift_ratio, rounded to the cent",
    source=_ALGORITHM,
)
def amount(book: Book, line: Line) -> Fraction:
    return book.round(-day_cost(book, line.day) * uplift_ratio(book, line))


@standard.summary
def summary(book: Book, line: Line) -> Summary:
    cost, ratio = day_cost(book, line.day), uplift_ratio(book, line)
    values = {"cost": cost, "ratio": ratio, "amount": amount(book, line), "superzone": line.entity}
    return Summary(
        words(
            "Units that were committed to cover the load forecast cost {cost:$}. For being short in superzone "
            "{superzone}, the participant bears {ratio:%} of that, which is {amount:paid}.",
            **values,
        ),
        if_zero=words("The participant bears none of the {cost:$} that covering the load forecast cost.", **values),
    )


plugin = Plugin(api=1, variants=[standard])
