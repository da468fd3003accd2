"""How long a participant has to challenge a bill, as a parameter that a tariff may change."""

from trueup.plugin import Parameter, Plugin
from trueup_nyiso.history import values_on_file

MONTHS = Parameter(
    "dispute.months",
    "How long after a month's first bill it may be challenged. It gives a workspace's disputes their deadline.",
    unit="months",
    minimum=0,
    maximum=120,
    whole=True,
    values=values_on_file("deadlines", "dispute.months"),
)

plugin = Plugin(api=1, parameters=[MONTHS])
