"""Which other settlements have a part in a settlement's lines under a tariff."""

from trueup.registry.cycles import lines_read
from trueup.registry.settlement import Settlement, Variant, parameters_used, settlements_used
from trueup.tariffs.rules import Rules


def settlements_read(rules: Rules, settlement: Settlement) -> list[str]:
    """The names of the settlements whose lines it may read on some day."""
    variants = (each for variant in rules.variants_run(settlement) for each in with_what_it_builds_on(variant, rules))
    return sorted({name for variant in variants for name in lines_read(variant, rules.tariff.names_in)})


def with_what_it_builds_on(variant: Variant, rules: Rules) -> list[Variant]:
    """A variant, and those that run of the settlements whose steps it may read, however indirectly."""
    found = [variant]
    for each in found:
        used = [] if each.is_plain else settlements_used(each)
        others = [other for settlement in used for other in rules.variants_run(settlement)]
        found += [other for other in dict.fromkeys(others) if other not in found]
    return found


def variants_behind(rules: Rules, settlement: Settlement) -> list[Variant]:
    """Its variants that run, and those of all the settlements whose steps or lines they read, however indirectly."""
    settlements, known = [settlement], rules.registry.settlements
    for each in settlements:
        others = [known[name] for name in settlements_read(rules, each) if name in known]
        others += [other for variant in rules.variants_run(each) for other in settlements_used(variant)]
        settlements += [other for other in dict.fromkeys(others) if other not in settlements]
    return [variant for each in settlements for variant in rules.variants_run(each)]


def stage_of(rules: Rules, settlement: Settlement) -> int:
    """0 if it reads no lines. Otherwise it comes one stage after the last of those whose lines it reads."""
    known = rules.registry.settlements
    read = settlements_read(rules, settlement)
    return max((stage_of(rules, known[name]) + 1 if name in known else 1 for name in read), default=0)


def rules_on_all_days(rules: Rules, settlement: Settlement) -> tuple[object, ...]:
    """Every day's variants and parameter values, for what can look past a span's own days."""
    variants = variants_behind(rules, settlement)
    settlements = dict.fromkeys(variant.settlement for variant in variants)
    selections = [(s.name, each.days, each.variant) for s in settlements for each in rules.timeline(s)]
    names = sorted({parameter.name for variant in variants for parameter in parameters_used(variant)})
    settings = [(name, each.days, each.value) for name in names for each in rules.tariff.parameters.get(name, ())]
    return *selections, *settings, rules.tariff.rules_as_of
