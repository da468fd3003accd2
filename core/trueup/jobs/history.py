"""The versions of a bill side by side, such as the initial, the four-month and the final one."""

import itertools
import os
from collections.abc import Iterator, Mapping

import attrs
import polars as pl

from trueup.delta.delta import Delta
from trueup.errors import InputError, Problem, counted
from trueup.notebook import html_table
from trueup.notices import Notice, NoticeKind
from trueup.registry.registry import Registry
from trueup.runs.ledger import TOTAL, WHOSE, by_settlement
from trueup.runs.run import Run, open_run


@attrs.frozen(repr=False)
class History:
    """`rows` has each `version`, `participant` and `settlement`, its `amount`, and the `change` from the one before.

    The first version has no change. An amount is null where that version did not settle the settlement at all.
    """

    runs: Mapping[str, Run]
    """The runs, in order, by the names of their versions."""
    rows: pl.DataFrame
    notices: list[Notice]

    @property
    def side_by_side(self) -> pl.DataFrame:
        """A row for each participant and settlement, and one for its `net`, with each version's amount and change."""
        nets = self.rows.group_by("version", "participant", maintain_order=True).agg(pl.col("amount", "change").sum())
        rows = pl.concat([self.rows, nets.with_columns(settlement=pl.lit("net"))], how="diagonal")
        first, *later = self.runs
        table = rows.filter(version=first).select(*WHOSE, pl.col("amount").alias(_column(first)))
        for name in later:
            amount, change = rows.filter(version=name).select("amount", "change")
            table = table.with_columns(amount.alias(_column(name)), change.alias(f"change to {name}"))
        return table.sort("participant", maintain_order=True)

    def __repr__(self) -> str:
        return f"<History of {', '.join(self.runs)}>"

    def _repr_html_(self) -> str:
        return html_table(f"Versions: {', '.join(self.runs)}", self.side_by_side, self.notices)


def history(*runs: Run | str | os.PathLike[str], registry: Registry | None = None) -> History:
    """Each participant's totals in some versions of a bill, earliest first. A version is named by its folder."""
    if not runs:
        raise InputError(Problem("there is no run to show", "Give the versions' run folders, earliest first."))
    versions = _by_name([open_run(run, registry=registry) for run in runs])
    totals = {name: by_settlement(run.scan()) for name, run in versions.items()}
    keys = pl.concat(rows.select(WHOSE) for rows in totals.values()).unique().sort(WHOSE)
    found, before = [], pl.lit(None, TOTAL)
    for name, run in versions.items():
        amounts = keys.join(totals[name], on=WHOSE, how="left", maintain_order="left")["amount"].fill_null(0)
        amount = pl.when(pl.col("settlement").is_in(list(_settlements(run)))).then(amounts)
        found.append(keys.select(pl.lit(name).alias("version"), *WHOSE, amount=amount, change=amounts - before))
        before = pl.lit(amounts)
    return History(versions, pl.concat(found), [Notice(NoticeKind.SCOPE, text) for text in _warnings(versions)])


def _column(version: str) -> str:
    return f"version {version}" if version in WHOSE or version.startswith("change to ") else version


def _by_name(runs: list[Run]) -> dict[str, Run]:
    """Folders that share a name go by their paths, or else by their places in the list."""
    for names in ([run.folder.name for run in runs], [str(run.path) for run in runs]):
        if len(set(names)) == len(runs):
            return dict(zip(names, runs, strict=True))
    return {f"{run.folder.name} ({number})": run for number, run in enumerate(runs, 1)}


def _settlements(run: Run) -> set[str]:
    return {span.settlement for span in run.manifest.spans}


def _warnings(versions: Mapping[str, Run]) -> Iterator[str]:
    """Whatever makes a change from one version to the next more than a true-up."""
    for (old_name, old), (new_name, new) in itertools.pairwise(versions.items()):
        delta = Delta(old, new)
        for name, own in ((old_name, delta.only_before), (new_name, delta.only_after)):
            if own:
                yield f"The change to {new_name} is not only a true-up, as only {name} settled {'; '.join(own)}"
        if old.manifest.parent and old.manifest.parent.id == new.manifest.id:
            yield f"{old_name} is a resettlement of {new_name}. Give the versions earliest first"
    for name, run in versions.items():
        if run.gaps:
            yield f"{name} has {counted(len(run.gaps), 'gap')}, whose lines its amounts leave out"
