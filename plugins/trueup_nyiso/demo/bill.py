"""The demo's bill as a billing system might export it: its own columns and codes, with charges positive."""

from decimal import Decimal

from trueup import Run
from trueup_nyiso.demo.market import Rows

_MONTHLY = "capacity_auction"
_PAID_MORE = {
    ("2020-08-25", "HARBOR_GT", "rt_bpcg"): Decimal(-1800),  # a start-up cost is forgotten
    ("2020-08-24", "RIVER_CC", "damap"): Decimal("13.26"),  # these two are what damap.time_weight_movement gives
    ("2020-08-26", "RIVER_CC", "damap_lrr"): Decimal("14.18"),
}
_SPLIT = ("2020-08-24", "RIVER_CC", "dam_energy")
_LAYOUT = """\
[[source]]
files = "bill.csv"
table = "statement"
scale = { amount = -1 }  # on this bill, a charge is positive

[source.columns]
operating_day = "Flow Date"
month = "Flow Month"
participant = "Customer"
entity = "Asset"
bill_code = "Charge Type"
amount = "Amount Due"

[source.values.bill_code]
"""


def _own_codes(run: Run) -> dict[str, str]:
    names = sorted(set(run.ledger["settlement"]))
    return {name: f"CT{number:02}" for number, name in enumerate(names, 1)}


def bill_layout(run: Run) -> str:
    return _LAYOUT + "".join(f'{code} = "{name}"\n' for name, code in _own_codes(run).items())


def bill_rows(run: Run) -> Rows:
    """The run's daily lines, with three amounts changed, one split in two, and a payment that trueup does not cover."""
    codes, rows = _own_codes(run), Rows()

    def add(day: str, participant: str, entity: str, code: str, paid: Decimal) -> None:
        is_monthly = code == codes.get(_MONTHLY)
        when = {"Flow Date": "" if is_monthly else day, "Flow Month": day[:7]}
        rows.append({**when, "Customer": participant, "Asset": entity, "Charge Type": code, "Amount Due": -paid})

    for line in run.totals("day").iter_rows(named=True):
        day, entity, name = key = str(line["operating_day"]), line["entity"], line["settlement"]
        paid = line["amount"] + _PAID_MORE.get(key, 0)
        for part in (paid - 10_000, Decimal("10000.00")) if key == _SPLIT else (paid,):
            add(day, line["participant"], entity, codes[name], part)
    add("2020-08-27", "CEDAR_POWER", "RIVER_CC", "VOLTAGE", Decimal("1240.00"))
    return rows
