"""Which other settlements have a part in a settlement's lines under a tariff."""

from trueup.registry.cycles import lines_read
from trueup.registry.settlement import Settlement, Variant, settlements_used
from trueup.tariffs.rules import Rules


def settlements_read(rules: Rules, settlement: Settlement) -> list[str]:
    """The names of the settlements whose lines it may read on some day."""
    names_in = rules.tariff.names_in
    return sorted({name for variant in rules.variants_run(settlement) for name in lines_read(variant, names_in)})


def variants_behind(rules: Rules, settlement: Settlement) -> list[Variant]:
    """Its variants that run, and those of all the settlements whose steps or lines they read, however indirectly."""
    settlements, known = [settlement], rules.registry.settlements
    for each in settlements:
        others = [known[name] for name in settlements_read(rules, each) if name in known]
        others += [other for variant in rules.variants_run(each) for other in settlements_used(variant)]
        settlements += [other for other in dict.fromkeys(others) if other not in settlements]
    return [variant for each in settlements for variant in rules.variants_run(each)]
