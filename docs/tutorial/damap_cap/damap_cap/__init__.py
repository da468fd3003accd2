from trueup.plugin import Dated, Parameter, Plugin, Registry, Value, minimum

CAP = Parameter("damap.hourly_cap", unit="$", values=[Dated(500, source="the trueup tutorial", basis="assumed")])

esr = Registry.built_in().settlement("damap").variant("esr")
capped = esr.revise("capped", source="the trueup tutorial", uses=[CAP])


@capped.step
def amount(amount: Value, hourly_cap: Value) -> Value:
    """No hour is paid more than the cap."""
    return minimum(amount, hourly_cap)


plugin = Plugin(api=1, variants=[capped])
