"""Keeps a resettlement to the settlements that its run had, so that one installed since is never a true-up."""

import contextlib
from collections.abc import Collection, Iterator, Mapping

import attrs

from trueup.defaults import WHOLE_MARKET
from trueup.engine.dependencies import variants_behind
from trueup.engine.plan import make_plan
from trueup.errors import TrueupError
from trueup.registry.dated import Days
from trueup.registry.registry import Registry
from trueup.registry.settlement import parameters_used
from trueup.scenarios.arguments import TariffName, as_tariff
from trueup.scenarios.outcome import Outcome
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Selection, Tariff, plugin_defaults


def tariff_again(
    stored: Tariff,
    given: TariffName | None,
    values: Mapping[str, object] | None,
    added: Collection[str],
    registry: Registry,
    *,
    whole_market: bool = False,
) -> Tariff:
    """The `given` tariff or else the `stored` one, with `values` set.

    It has the stored one's settlements, those `added`, those that the given one selects, and any that these build on.
    """
    # That the inputs are the whole market stays true under another tariff.
    whole_market |= bool(given) and any(
        setting.value and setting.days == Days() for setting in stored.parameters.get(WHOLE_MARKET, ())
    )
    whole = as_tariff(
        given or _completed(stored, registry), values, stored.rules_as_of, registry, whole_market=whole_market
    )
    selected = {entry.name for entry in whole.entries if isinstance(entry.given, Selection)}
    rules, known = Rules(registry, whole), registry.settlements
    wanted = {*added, *selected}
    wanted |= {name for name, each in known.items() if each.follows and each.follows.name in wanted}
    settlements = {*stored.codes, *wanted}
    parameters = {*stored.parameters, *(entry.name for entry in whole.entries)}
    for name in settlements & known.keys():
        variants = variants_behind(rules, known[name])
        settlements |= {each.name for v in variants for each in (v.settlement, v.settlement.follows) if each}
        parameters |= {used.name for variant in variants for used in parameters_used(variant)}
    return attrs.evolve(
        whole,
        variants={name: timeline for name, timeline in whole.variants.items() if name in settlements},
        parameters={name: timeline for name, timeline in whole.parameters.items() if name in parameters},
        codes={name: codes for name, codes in whole.codes.items() if name in settlements},
    )


def left_out_notices(result: Outcome) -> Iterator[str]:
    """Name the installed settlements that the result's tariff lacks, and that its inputs could feed."""
    tariff, registry = result.tariff, result.plan.rules.registry
    names: set[str] = set()
    if registry.settlements.keys() - tariff.codes.keys():
        with contextlib.suppress(TrueupError):  # a fault in what was not asked for must not stop the resettlement
            plan_set = result.execution.plan_set
            plan = make_plan(Rules(registry, _completed(tariff, registry)), plan_set.market, plan_set.request)
            names = {span.settlement.name for span in plan.spans} - tariff.codes.keys()
    if listed := sorted(names):
        yield (
            f"The first run did not have {', '.join(listed)}, which these inputs could feed and which this run leaves "
            f"out too. To settle {'them' if len(listed) > 1 else 'it'}, resettle with --add {','.join(listed)}"
        )


def _completed(tariff: Tariff, registry: Registry) -> Tariff:
    """A tariff, with the plugins' own dates, values and codes for the settlements and parameters that it lacks."""
    defaults = plugin_defaults(registry)
    return attrs.evolve(
        tariff,
        variants={**defaults.variants, **tariff.variants},
        parameters={**defaults.parameters, **tariff.parameters},
        codes={**defaults.codes, **tariff.codes},
    )
