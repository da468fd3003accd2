"""Tells which columns of a wide statement hold dollars that were billed, where their headers name no known code."""

import re
from collections.abc import Collection
from typing import Final

import polars as pl

_TOTAL: Final = re.compile(r"\b(sub ?)?totals?\b|\b(cumulative|ytd)\b|^(net|sum|balance|amount)( amount)?( due)?$")
_OTHER_UNIT: Final = re.compile(r"[kmg]wh?\b|\bmvarh?\b|%|\$ ?/|\bper\b|\$ ?000|\b(cents|thousands?|millions?)\b")
_SAYS_DOLLARS: Final = re.compile(r"(\$|\b(usd|dollars|amount|amt|charges?|payments?|fees?|credits?|costs?))\W*$")
_NO_DOLLARS: Final = re.compile(
    r"(#|\b(id|ptid|no|num|nbr|number|ref|reference|invoice|account|acct|version|revision|code|line|row|index|flag|"
    r"status|year|period|date|day|time|hours?|minutes|seconds|interval|price|lbmp|lmp|rate|factor|ratio|share|pct|"
    r"percent|qty|quantity|volume|count|notes?|remarks?|comments?|name|description))\W*$"
)


def may_be_billed(header: str) -> bool:
    """Whether a header leaves it open that its column is a payment or a charge, and no total, quantity, price or id."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[_\s-]+", " ", header.strip()).casefold()
    bare = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", words)
    if _TOTAL.search(bare):
        return False
    if _SAYS_DOLLARS.search(bare):
        return not _OTHER_UNIT.search(words.removeprefix(bare))
    return not (_OTHER_UNIT.search(words) or _NO_DOLLARS.search(bare))


def without_totals(amounts: pl.DataFrame, unknown: Collection[str]) -> list[str]:
    """The `unknown` columns, but for any that on every row is the sum of several: all, or some that adjoin it."""
    kept, amounts = amounts.columns, amounts.fill_null(0)
    for name in reversed(amounts.columns):
        if name in unknown:
            before, after = kept[: kept.index(name)], kept[kept.index(name) + 1 :]
            groups = [before + after, *(before[at:] for at in range(len(before) - 1))]
            groups += [after[:end] for end in range(2, len(after) + 1)]
            sums = (amounts[group] for group in groups if sum((amounts[each] != 0).any() for each in group) > 1)
            if any((parts.sum_horizontal() == amounts[name]).all() for parts in sums):
                kept = before + after
    return [name for name in kept if name in unknown]
