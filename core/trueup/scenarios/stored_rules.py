"""Keeps a resettlement to the settlements that its run had, so that one installed since is never a true-up."""

import contextlib
from collections.abc import Collection, Iterator, Mapping

import attrs

from trueup.defaults import WHOLE_MARKET
from trueup.engine.dependencies import variants_behind
from trueup.engine.plan import make_plan
from trueup.errors import InputError, Problem, TrueupError, nearest
from trueup.explain.when import Day
from trueup.registry.dated import Days
from trueup.registry.origin import PluginOrigin
from trueup.registry.registry import Registry
from trueup.registry.settlement import parameters_used
from trueup.runs.run import Run
from trueup.scenarios.arguments import TariffName, as_tariff
from trueup.scenarios.outcome import Outcome
from trueup.tariffs.rules import Rules
from trueup.tariffs.tariff import Selection, Tariff


def tariff_again(
    stored: Tariff,
    given: TariffName | None,
    values: Mapping[str, object] | None,
    added: Collection[str],
    registry: Registry,
    *,
    whole_market: bool = False,
    known_on: Day | None = None,
) -> Tariff:
    """The `given` tariff or else the `stored` one, with `values` set, as known on the stored day unless one is given.

    It has the stored one's settlements, those `added`, those that the given one selects, and any that these build on.
    """
    # That the inputs are the whole market stays true under another tariff.
    whole_market |= bool(given) and any(
        setting.value and setting.days == Days() for setting in stored.parameters.get(WHOLE_MARKET, ())
    )
    if known_on is None and not (isinstance(given, Tariff) and given.known_on):
        known_on = stored.known_on
    whole = as_tariff(
        given or stored.completed(registry),
        values,
        stored.rules_as_of,
        registry,
        whole_market=whole_market,
        known_on=known_on,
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
        history={name: entries for name, entries in whole.history.items() if name in settlements | parameters},
    )


def not_yet_known(stored: Tariff, tariff: Tariff) -> Iterator[str]:
    """Name the entries that a tariff has gained since a run, and that the run's day of knowledge keeps out."""
    gained = {
        name: entry.known_from
        for name, entries in tariff.history.items()
        for entry in entries
        if entry.known_from and not tariff.knows(entry) and entry not in stored.history.get(name, ())
    }
    if gained and tariff.known_on == stored.known_on:
        yield (
            f"Like the first run, this one is as known on {tariff.known_on}, so it leaves out the new entries for "
            f"{', '.join(gained)}. To count them, add --known-on {max(gained.values())}"
        )


def left_out_notices(result: Outcome) -> Iterator[str]:
    """Name the installed settlements that the result's tariff lacks, and that its inputs could feed."""
    tariff, registry = result.tariff, result.plan.rules.registry
    names: set[str] = set()
    if registry.settlements.keys() - tariff.codes.keys():
        with contextlib.suppress(TrueupError):  # a fault in what was not asked for must not stop the resettlement
            plan_set = result.execution.plan_set
            plan = make_plan(Rules(registry, tariff.completed(registry)), plan_set.market, plan_set.request)
            names = {span.settlement.name for span in plan.spans} - tariff.codes.keys()
    if listed := sorted(names):
        yield (
            f"The first run did not have {', '.join(listed)}, which these inputs could feed and which this run leaves "
            f"out too. To settle {'them' if len(listed) > 1 else 'it'}, resettle with --add {','.join(listed)}"
        )


def settlement_to_add(name: str, registry: Registry) -> str:
    if name not in registry.settlements:
        fix = ". ".join(registry.notices) or nearest(name, registry.settlements)
        raise InputError(Problem(f"there is no settlement named {name!r}", fix, "--add"))
    return name


def check_plugins(parent: Run, registry: Registry, left_out: Collection[str]) -> None:
    problems = []
    for span in parent.manifest.spans:
        is_left_out = PluginOrigin(span.plugin, span.distribution, package=span.plugin).is_named(left_out)
        if span.settlement not in registry.settlements and not is_left_out:
            plugin = f"plugin {span.plugin} ({span.distribution})"
            cause = f"the run settled {span.settlement} with {plugin}, which is not installed"
            problems.append(Problem(cause, f"Install it, or add --without {span.plugin} to drop its lines."))
    if problems:
        raise InputError(*dict.fromkeys(problems))
