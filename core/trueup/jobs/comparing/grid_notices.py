"""The notices of a grid. Each is about a parameter, a tariff or an entry as a whole, and so is said once."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence

import polars as pl

from trueup.jobs.comparing.notices import DesignNotices, why_no_line_differs
from trueup.notices import Notice, NoticeKind
from trueup.runs.ledger import KEY
from trueup.scenarios.designs import VARY, Design
from trueup.scenarios.no_effect import idle_reasons, no_effect, repeats_parent
from trueup.scenarios.outcome import PlanResult
from trueup.tariffs.tariff import Entry


class GridNotices:
    """Judges a grid by its changed lines where they can tell, as the search for an idle entry computes lines again."""

    def __init__(self, designs: Sequence[Design], results: Mapping[str, PlanResult], changes: pl.DataFrame) -> None:
        self._designs, self._cells, self._results, self._changes = designs, designs[1:], results, changes
        digests = changes.group_by("tariff").agg(pl.struct(*KEY, "after").hash().bitwise_xor())
        self._digest: dict[str, int] = dict(digests.iter_rows())
        """Equal for designs with the same lines. One that has the baseline's lines is absent."""

    def by_design(self) -> dict[str, DesignNotices]:
        """Each notice goes to the designs that it is about."""
        found = {design.name: DesignNotices() for design in self._designs}
        for notice, designs in self._idle_entries():
            for design in designs:
                found[design.name].idle.append(notice)
        notices = [self._idle_parameter(name) for name in self._cells[0].values]
        texts = filter(None, [*notices, *self._idle_tariffs()])
        found[self._designs[0].name].on_comparing.extend(Notice(NoticeKind.NO_EFFECT, text) for text in texts)
        return found

    def _idle_entries(self) -> Iterator[tuple[Notice, list[Design]]]:
        """A notice for each entry of a tariff file, or `--set`, that has no effect in the designs that hold it."""
        holders: dict[tuple[str, str], dict[Design, Entry]] = defaultdict(dict)
        for design in self._designs:
            entries = self._results[design.name].tariff.entries
            for entry in entries[: len(entries) - len(design.values)]:
                holders[entry.where, entry.name][design] = entry
        for entries_by_design in holders.values():
            if reason := self._idle_in_all(entries_by_design):
                yield no_effect(next(iter(entries_by_design.values())), reason), list(entries_by_design)

    def _idle_in_all(self, entries: Mapping[Design, Entry]) -> str:
        """Why an entry is idle, if it is in each of some designs.

        Designs that share the spans which use it give one answer. Of the others, only each tariff's first and last
        are searched, and the notice then says so.
        """
        distinct: dict[str, dict[Hashable, Design]] = defaultdict(dict)
        for design, entry in entries.items():
            spans = self._results[design.name].spans
            users = frozenset(number for number, span in spans.items() if entry.name in span.bound.parameters)
            distinct[design.tariff].setdefault((users, design.values.get(entry.name)), design)
        candidates = [list(designs.values()) for designs in distinct.values()]
        searched = dict.fromkeys(design for designs in candidates for design in (designs[0], designs[-1]))
        reasons: list[str] = []
        for design in sorted(searched, key=lambda design: repeats_parent(entries[design])):  # true of one value only
            result = self._results[design.name]
            others = [entry for entry in result.tariff.entries if entry is not entries[design]]
            if not (idle := [why for _, why in idle_reasons(result, thorough=True, with_effect=others)]):
                return ""
            reasons += idle
        is_sample = len(searched) < sum(map(len, candidates))
        reason = reasons[0]
        return f"{reason} (looked for in {len(searched)} of the {len(entries)} designs)" if is_sample else reason

    def _idle_parameter(self, name: str) -> str:
        """A notice if a varied parameter moves no line, or if it does not matter which of its values is taken."""
        rows: dict[Hashable, list[Design]] = defaultdict(list)  # the designs that differ only in this parameter
        for design in self._cells:
            rows[design.tariff, *(value for other, value in design.values.items() if other != name)].append(design)
        if not all(self._have_same_lines(row[0], design) for row in rows.values() for design in row):
            return ""
        first, *others = next(iter(rows.values()))
        entries = {design: self._varied_entry(design, name) for design in self._cells}
        if reason := self._idle_in_all(entries):
            return f"{VARY} {name} changes nothing in any design: {reason}"
        if others:
            why = why_no_line_differs(self._results[first.name], self._results[others[-1].name])
            if self._may_move_lines(name):
                return f"{VARY} {name} gives the same lines with each of its values: {why}"
            return f"{VARY} {name} changes nothing in any design: {why}"
        if self._may_move_lines(name):
            return ""
        return f"{VARY} {name} changes nothing in any design: no line that was compared moves where it is used"

    def _varied_entry(self, design: Design, name: str) -> Entry:
        return next(entry for entry in reversed(self._results[design.name].tariff.entries) if entry.name == name)

    def _may_move_lines(self, name: str) -> bool:
        """Whether any line changed in a settlement that uses a parameter, or that reads others' lines."""
        spans = self._results[self._designs[0].name].execution.plan_set.spans
        users = {span.settlement.name for span in spans if name in span.bound.parameters or span.may_read_lines}
        return not users.isdisjoint(self._changes["settlement"].unique())

    def _idle_tariffs(self) -> Iterator[str]:
        """A notice for each later tariff that gives the first one's lines under every combination."""
        by_tariff: dict[str, list[Design]] = defaultdict(list)
        for design in self._cells:
            by_tariff[design.tariff].append(design)
        first, *others = by_tariff.values()
        for designs in others:
            if all(map(self._have_same_lines, first, designs)):
                why = why_no_line_differs(self._results[first[0].name], self._results[designs[0].name])
                yield f"No line differs between {first[0].tariff} and {designs[0].tariff} under any values: {why}"

    def _have_same_lines(self, one: Design, other: Design) -> bool:
        return self._digest.get(one.name) == self._digest.get(other.name)
