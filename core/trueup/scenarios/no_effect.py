"""Says which values and variants that the user gave play no part in any line."""

from collections.abc import Sequence

from trueup.notices import Notice, NoticeKind
from trueup.registry.dated import Days, on_day
from trueup.scenarios.outcome import Outcome
from trueup.scenarios.rules_used import RulesUsed, rules_used
from trueup.tariffs.tariff import Entry, Selection, Setting


def no_effect_notices(outcomes: Sequence[Outcome]) -> list[Notice]:
    """A notice for each name that `--set`, `--vary` or a tariff file gives, if none of its entries has an effect."""
    reasons: dict[str, list[tuple[Entry, str]]] = {}
    for outcome in outcomes:
        entries = [
            entry for entry in outcome.tariff.entries if not entry.is_shipped and outcome.tariff.knows(entry.given)
        ]
        used = rules_used(outcome) if entries else RulesUsed()
        for entry in entries:
            reasons.setdefault(entry.name, []).append((entry, _why_no_effect(entry, outcome, used)))
    first = [found[0] for found in reasons.values() if all(why for _, why in found)]
    return [
        Notice(NoticeKind.NO_EFFECT, f"{e.where} has no effect on any settled line: {why}", e.name) for e, why in first
    ]


def _why_no_effect(entry: Entry, outcome: Outcome, used: RulesUsed) -> str:
    """Empty if it may have one."""
    rules, given, as_of = outcome.plan.rules, entry.given, outcome.tariff.rules_as_of
    of_name = (used.variants if isinstance(given, Selection) else used.parameters).get(entry.name, set())
    of_name = {as_of} if as_of and of_name else of_name
    parameter = rules.registry.parameters.get(entry.name) if isinstance(given, Setting) else None
    if parameter and (switch := parameter.only_with) and not any(rules.value(switch, day) for day in of_name):
        return f"it counts only with --set {switch.name}=true"
    if not of_name:
        return f"no settlement that was settled uses {entry.name}"
    days = [day for day in of_name if day in given.days]
    advice = ". An entry undoes nothing outside its days: to delay or end a rule, add an entry for the other days"
    if not days and as_of:
        return f"it holds {given.days}, and every day has the rules of {as_of}"
    if not days:
        return f"it holds {given.days}, and no line is of those days{advice}"
    if all((before := on_day(entry.before, day)) and before.held == given.held for day in days):
        what = f"{'runs' if isinstance(given, Selection) else 'is'} {given.text}"
        return f"{entry.name} {what} on those days already{'' if given.days == Days() else advice}"
    return ""
