"""FERC's quarterly rates of interest, as a parameter that a tariff may extend or replace."""

from trueup.plugin import Parameter, Plugin
from trueup_nyiso.history import values_on_file

ANNUAL_PERCENT = Parameter(
    "interest.annual_percent",
    "The yearly rate of interest on a true-up, which `trueup interest` compounds quarterly.",
    unit="%",
    minimum=0,
    maximum=100,
    values=values_on_file("interest-rates", "interest.annual_percent"),
)

plugin = Plugin(api=1, parameters=[ANNUAL_PERCENT])
