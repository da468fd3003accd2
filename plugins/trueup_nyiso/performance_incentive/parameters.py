"""The numbers and switches of the incentive that a tariff may set."""

from trueup.plugin import Dated, Parameter
from trueup_nyiso.sources import FUEL_ASSURANCE

EFORD_PLACES = Parameter(
    "incentive.eford_places",
    "The decimals to which a derived outage rate is rounded. NYISO's example takes 2/6 for 0.333.",
    whole=True,
    minimum=0,
    maximum=30,
    values=[Dated(3, source=FUEL_ASSURANCE)],
)
ASSUME_FUNDED = Parameter(
    "incentive.assume_funded",
    "Whether every claim is paid in full, for a user who holds only part of the market.",
    values=[Dated(False, source=FUEL_ASSURANCE)],
)
