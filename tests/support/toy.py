"""An orchard that has nothing to do with NYISO, for testing the core."""

from decimal import Decimal
from fractions import Fraction
from pathlib import Path

from trueup import (
    DAY,
    HOUR,
    Dated,
    Days,
    Entity,
    Line,
    Lookup,
    Parameter,
    Plugin,
    Settlement,
    Table,
    cents,
    columns,
    maximum,
    nearby,
    total,
    where,
)

PICKERS = Table("pickers", key=[columns.text("picker")], columns=[columns.text("participant"), columns.text("field")])
HARVEST = Table(
    "harvest",
    key=[columns.text("picker"), columns.hour()],
    columns=[
        columns.number("weight_kg", "kg", minimum=0, aka=["Hr Picked Weight"]),
        columns.number("bruised_kg", "kg", default=0),
        columns.flag("rained", default=False),
        columns.choice("grade", ["table_fruit", "cider"], optional=True),
    ],
    within=PICKERS,
)
PRICES = Table("fruit_prices", key=[columns.text("field"), columns.hour()], columns=[columns.number("price", "$/kg")])
TIPS = Table("tips", key=[columns.day()], columns=[columns.number("jar", "$")])

RAIN_BONUS = Parameter("wage.rain_bonus", unit="$", values=[Dated(Decimal("1.50"), source="the barn door")])
RAIN_REACH = Parameter("wage.rain_hours", whole=True, minimum=0, values=[Dated(1, source="hearsay", basis="assumed")])
PICKER = Entity("picker", register=PICKERS)

wage = Settlement(
    "wage",
    entity=PICKER,
    per=HOUR,
    hourly_code=1,
    daily_code=11,
    uses=[HARVEST, Lookup("market", PRICES), RAIN_BONUS, RAIN_REACH],
)
old = wage.variant("old", effective=Days("2020-01-01", "2023-08-01"), source="the old book")


@old.step(unit="kg")
def paid_kg(harvest):
    return harvest.weight_kg


@old.step(unit="$", label="Hr Wage ($)", reading="Rain counts for the hours after it too.")
def amount(paid_kg, market, harvest, rain_bonus, rain_hours):
    return cents(paid_kg * market.price) + where(nearby(harvest.rained, before=rain_hours), rain_bonus, 0)


new = old.revise("new", effective=Days("2023-08-02"), source="the new book")


@new.step(name="paid_kg")
def unbruised_kg(paid_kg, harvest):
    return maximum(0, paid_kg - harvest.bruised_kg)


levy = Settlement("levy", entity=PICKER, per=DAY, daily_code=12, uses=[wage, HARVEST, PRICES])
flat = levy.variant("flat", effective=Days("2020-01-01"), source="the new book")


@flat.step(name="amount", unit="$")
def levy_amount(wage):
    return -cents(total(wage.amount, per=DAY) / 10)


tip = Settlement("tip", entity=Entity("picker", register=PICKERS, activity=[TIPS]), per=DAY, uses=[TIPS, HARVEST])
shared = tip.variant("shared", effective=Days("2020-01-01"), source="custom")


@shared.plain()
def lines(book, day):
    return [Line(row.participant, row.picker, day) for row in book.rows(PICKERS)]


@shared.plain(unit="kg", formula="Σ weight_kg")
def picked_kg(book, line):
    return sum((row.weight_kg for row in book.rows(HARVEST, picker=line.entity, day=line.day)), Fraction(0))


@shared.plain(name="amount", unit="$", formula="¢(jar × picked_kg / everyone's)")
def share_of_jar(book, line):
    whole = sum(picked_kg(book, other) for other in lines(book, line.day))
    return book.round(book.row(TIPS, day=line.day).jar * picked_kg(book, line) / whole)


PLUGINS = {
    "wage": Plugin(api=1, variants=[old, new], tariffs=[Path(__file__).with_name("orchard.toml")]),
    "levy": Plugin(api=1, variants=[flat]),
    "tip": Plugin(api=1, variants=[shared]),
}

FILES = {
    "pickers": "picker,participant,field\nP1,CREW_A,north\nP2,CREW_B,north\n",
    "harvest": """picker,hour_beginning,weight_kg,bruised_kg,rained,grade
P1,2023-08-01T09:00:00-04:00,10,2,false,cider
P1,2023-08-01T23:00:00-04:00,1234.5,0,true,table_fruit
P1,2023-08-02T00:00:00-04:00,10,2.25,false,
P2,2023-08-02T13:00:00-04:00,0.001,0,false,cider
""",
    "fruit_prices": """field,hour_beginning,price
north,2023-08-01T09:00:00-04:00,1.25
north,2023-08-01T23:00:00-04:00,-12.30
north,2023-08-02T00:00:00-04:00,0.15
north,2023-08-02T13:00:00-04:00,1500
""",
}


def write(folder, **changed):
    """Write the orchard's files, some with other contents; None leaves one out."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in (FILES | changed).items():
        if content is not None:
            (folder / f"{name}.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder
