"""The documents that the rules come from, and the dates and readings that many of them share."""

from trueup.plugin import Days

SUPPLIER_PAYMENTS = "NYISO, Supplemental Supplier Payments, November 2023"
REGULATION = "NYISO, Regulation Revenue Adjustment Overview, March 2012"
VIRTUAL_TRADING = "NYISO, Virtual Trading Market Settlements, December 2024"
STORAGE_DAMAP = "NYISO, DAMAP for Energy Storage Resources, 2018"
FUEL_ASSURANCE = "NYISO, Fuel Assurance Initiative: Critical Operating Day Incentives, February 2015"
USERS_GUIDE = "NYISO, Market Participants User's Guide, version 16.0, May 2025"
DISPATCH_MANUAL = "NYISO, Transmission and Dispatch Operations Manual, version 11.0"
MOVEMENT_FILING = "NYISO's filing in FERC docket ER12-1653"
VENDORS_MODULE = "A vendor's settlement module of about 2006, which is a third party's account"
OUR_READING = "Our own reading, as no formula of NYISO's is on file"

SINCE_RTD = Days("2005-02-01")
"""From the start of real-time dispatch. It is an assumption: earlier wordings of the rules are not on file."""

ROUNDING = (
    "Each dollar amount that NYISO names is rounded to the cent where it arises, ties away from zero, because "
    "NYISO's worked examples do so. Nothing else is rounded unless a formula says so."
)


def slide(deck: str, *headings: str, section: str = "") -> str:
    """A step's source: a slide by its headings, and any tariff section that the deck gives for it.

    The deck is named without NYISO and without its subtitle, so that the whole fits one line of `explain`.
    """
    title, _, date = deck.removeprefix("NYISO, ").rpartition(", ")
    cited = f'{title.partition(":")[0]}, {date}, "{": ".join(headings)}"'
    return f"{cited}; {section}" if section else cited
