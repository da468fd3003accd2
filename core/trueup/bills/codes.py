"""What each bill code, and each settlement's name, stands for in a run."""

from collections.abc import Iterator

import attrs

from trueup.bills.levels import longest
from trueup.errors import did_you_mean
from trueup.runs.run import Run
from trueup.tariffs.tariff import Codes, Tariff

_DIFFERENCES_LISTED = 3


@attrs.frozen
class CodeMeaning:
    """The lines of some settlements, or one step of a settlement. `per` is the shortest period to check it by."""

    settlements: tuple[str, ...]
    per: str
    step: str = ""


@attrs.frozen
class CodeBook:
    """`meanings` has the codes that the run can check. `by_settlement` also has the settlements that it lacks."""

    run: Run
    by_settlement: dict[str, Codes]
    meanings: dict[str, CodeMeaning]

    @classmethod
    def of(cls, run: Run, tariff: Tariff | None) -> "CodeBook":
        """The run's own codes, but for those that `tariff` gives."""
        by_settlement = dict(run.manifest.tariff.codes)
        for name, given in tariff.codes.items() if tariff else ():
            own = by_settlement.get(name, Codes())
            by_settlement[name] = Codes(given.hourly or own.hourly, given.daily or own.daily)
        meanings: dict[str, CodeMeaning] = {}
        for name, per in {span.settlement: span.per for span in run.manifest.spans}.items():
            codes = by_settlement[name]
            for code, code_per in {codes.daily: longest([per, "day"]), codes.hourly: per, name: per}.items():
                if code:
                    shared = meanings.get(code, CodeMeaning((), code_per))
                    meanings[code] = CodeMeaning((*shared.settlements, name), longest([shared.per, code_per]))
        for figure in run.manifest.figures:
            if figure.code:
                meanings.setdefault(figure.code, CodeMeaning((figure.step.partition(".")[0],), figure.per, figure.step))
        return cls(run, by_settlement, meanings)

    @property
    def names(self) -> set[str]:
        """Every code and name that a statement may have, whether or not the run can check it."""
        codes = {code for codes in self.by_settlement.values() for code in (codes.hourly, codes.daily) if code}
        return {*self.meanings, *self.by_settlement, *codes}

    def not_settled_under(self, code: str) -> list[str]:
        """A sentence for each settlement with this code that the run has on no day."""
        named = [name for name, codes in self.by_settlement.items() if code in (name, codes.hourly, codes.daily)]
        only = self.run.manifest.request.only
        reasons = {entry.settlement: entry.detail for entry in self.run.unsettled}
        reasons |= {name: "left out by --only" for name in named if only and name not in only}
        is_checked = code in self.meanings
        return [
            f"the run did not settle {name} ({reasons.get(name, 'nothing in its inputs calls for it')})"
            for name in named
            if name not in self.meanings and (name in reasons or not is_checked)
        ]

    def why_unknown(self, code: str) -> str:
        """Why the run cannot check a code."""
        if reasons := self.not_settled_under(code):
            return "; ".join(reasons)
        hint = did_you_mean(code, self.by_settlement)
        return "no settlement of the run has this code" + (hint and f". {hint}")


def rules_not_applied(run: Run, tariff: Tariff) -> Iterator[str]:
    """A notice, if a tariff that was given for its codes has other rules than the run."""
    own = run.manifest.tariff
    rules = attrs.evolve(
        own,
        variants={name: tariff.variants.get(name, timeline) for name, timeline in own.variants.items()},
        parameters={name: tariff.parameters.get(name, timeline) for name, timeline in own.parameters.items()},
    )
    if found := list(rules.differences(own)):
        more = f"; and {len(found) - _DIFFERENCES_LISTED} more" if len(found) > _DIFFERENCES_LISTED else ""
        yield (
            f"Only the bill codes of tariff {tariff.name} were used. Its rules differ from the run's, and were not "
            f"applied: {'; '.join(found[:_DIFFERENCES_LISTED])}{more}. To apply them, use `trueup resettle --tariff`"
        )
