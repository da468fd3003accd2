"""Keeps a name that only one of two runs' tariffs knows from showing as a difference where it made none."""

import attrs

from trueup.runs.run import Run
from trueup.tariffs.tariff import Tariff, plugin_defaults


def comparable_tariff(run: Run, other: Run) -> Tariff:
    """A run's tariff, to be set beside that of the `other`.

    A parameter that it never knew has its plugin's value, as it had when the run was settled. A settlement that the
    other run never knew is left out unless this one settled it.
    """
    own, theirs = run.manifest.tariff, other.manifest.tariff
    unknown = theirs.parameters.keys() - own.parameters.keys()
    defaults = plugin_defaults(other.registry).parameters if unknown else {}
    parameters = {**own.parameters, **{name: defaults[name] for name in unknown & defaults.keys()}}
    shown = {*theirs.codes, *(span.settlement for span in run.manifest.spans)}
    variants = {name: timeline for name, timeline in own.variants.items() if name in shown}
    return attrs.evolve(own, variants=variants, parameters=parameters)
