from trueup import Dated, Parameter, Plugin, Value, minimum
from trueup_nyiso.damap import esr

CAP = Parameter("damap.hourly_cap", unit="$", values=[Dated(500, source="the trueup tutorial", basis="assumed")])

capped = esr.revise("capped", source="the trueup tutorial", uses=[CAP])


@capped.step
def amount(amount: Value, hourly_cap: Value) -> Value:
    """No hour is paid more than the cap."""
    return minimum(amount, hourly_cap)


plugin = Plugin(api=1, variants=[capped])
