"""Says what kind of difference each is, from the amounts, and from the quantities and prices of both sides."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, Final

import polars as pl

from trueup.bills.codes import CodeBook
from trueup.bills.days import period_in, touches
from trueup.bills.levels import PLACE, levels_of
from trueup.bills.pairing import DIFFERENCES
from trueup.formula.words import text_of, words
from trueup.registry.dated import Days
from trueup.runs.details import STORED_DETAILS, detailed_sums, readable
from trueup.runs.ledger import apart_from, sum_if_whole
from trueup.runs.run import Run
from trueup.schema.numbers import round_away

PRICE, QUANTITY, SIGN, TWICE, UNBILLED, OTHER = "price", "quantity", "sign", "billed twice", "not billed", "other"
MEASURES: Final = ["our_quantity", "billed_quantity", "our_price", "billed_price"]
_NUMBER: Final = pl.Decimal(38, 6)
_LINE: Final = ["bill_code", "_line"]
_ROUNDING: Final = Fraction(2, 100)
"""How far from quantity times price an amount of three rounded parts may lie."""


def with_kinds(lines: pl.DataFrame, billed: pl.DataFrame, book: CodeBook, days: Days) -> pl.DataFrame:
    """Lines with their `MEASURES`, and each difference with its `kind` and a sentence, its `finding`.

    `billed` has the statement's rows of each line. Each line has its `counterparty`.
    """
    one_price = pl.when(pl.col("price").n_unique() == 1).then(pl.col("price").first())
    theirs = billed.group_by(_LINE).agg(
        billed_quantity=sum_if_whole("quantity"),
        billed_price=one_price,
        _repeated=pl.col("billed").filter(~pl.col("billed").is_first_distinct()).sum(),
    )
    found = lines.join(theirs, on=_LINE, how="left", maintain_order="left")
    found = found.join(_ours(lines, book, days), on=_LINE, how="left", maintain_order="left")
    is_difference = found["status"].is_in(DIFFERENCES)
    kinds = [_kind(line) for line in found.filter(is_difference).iter_rows(named=True)]
    blank = pl.Series(dtype=pl.String).clear(found.height)
    return found.with_columns(
        blank.clone()
        .scatter(is_difference.arg_true(), pl.Series([each[at] for each in kinds], dtype=pl.String))
        .alias(name)
        for at, name in enumerate(("kind", "finding"))
    )


def _ours(lines: pl.DataFrame, book: CodeBook, days: Days) -> pl.DataFrame:
    """The run's quantity and price at each line's place. Lines of zero count, and the ledger has none."""
    details = _details_in(book.run, days)
    schema = {"our_quantity": _NUMBER, "our_price": _NUMBER, "_is_energy": pl.Boolean()}
    found = [lines.select(_LINE).clear().with_columns(pl.lit(None, kind).alias(name) for name, kind in schema.items())]
    for (code,), its_lines in lines.drop_nulls("_line").partition_by("bill_code", as_dict=True).items():
        meaning = book.meanings[str(code)]
        own = details.filter(pl.col("settlement").is_in(() if meaning.step else meaning.settlements))
        for level in levels_of(its_lines) if own["quantity"].count() else ():
            rows = apart_from(book.run.manifest.aggregates, own) if level.all_participants else own
            sums = readable(detailed_sums(rows.select(*level.place(), "amount", *STORED_DETAILS), PLACE))
            joined = its_lines.filter(level.has_row()).join(sums, on=PLACE, nulls_equal=True)
            is_energy = pl.col("energy").is_not_null()
            found.append(joined.select(*_LINE, our_quantity="quantity", our_price="price", _is_energy=is_energy))
    return pl.concat(found)


def _details_in(run: Run, days: Days) -> pl.DataFrame:
    return run.scan_details().with_columns(period_in(run)).filter(touches(days)).collect()


def _kind(line: Mapping[str, Any]) -> tuple[str, str | None]:
    ours, billed = line["ours"], line["billed"]
    if billed is None:
        return UNBILLED, "The bill has no such line."
    if ours and line["_repeated"] and billed - line["_repeated"] == ours:
        return TWICE, "The bill has the same amount more than once."
    if ours and billed == -ours:
        return (
            SIGN,
            f"Billed as a {'charge' if billed < 0 else 'payment'}, but it is a "
            f"{'payment' if billed < 0 else 'charge'}.",
        )
    if line["our_quantity"] and (line["billed_quantity"] is not None or line["billed_price"] is not None):
        kind, finding = _by_measures(line)
        if kind != OTHER or billed:
            return kind, finding
    if not billed:
        return UNBILLED, "The bill has zero for this line."
    if ours and billed == 2 * ours:
        return TWICE, "The bill has exactly twice our amount."
    return OTHER, None if ours else "We have no amount for this line."


def _by_measures(line: Mapping[str, Any]) -> tuple[str, str | None]:
    """One measure is to blame if the other agrees as far as the bill shows it, and it accounts for the dollars.

    Sizes are compared, as a bill may give a purchase's MWh, or a charge's rate, with either sign.
    """
    ours, billed = abs(Fraction(line["ours"] or 0)), abs(Fraction(line["billed"]))
    quantity, price = abs(Fraction(line["our_quantity"])), abs(Fraction(line["our_price"]))
    given_quantity, given_price = line["billed_quantity"], line["billed_price"]
    their_price = abs(Fraction(given_price)) if given_price is not None else None
    their_quantity = abs(Fraction(given_quantity)) if given_quantity is not None else None
    slack = max(abs(Fraction(line["difference"])) / 10, _ROUNDING)
    by_price = their_price if their_price is not None else billed / their_quantity if their_quantity else Fraction()
    by_quantity = their_quantity if their_quantity is not None else billed / their_price if their_price else Fraction()
    is_price = _agrees(given_quantity, quantity) and abs(by_price * quantity - billed) <= slack
    is_quantity = _agrees(given_price, price) and abs(by_quantity * price - billed) <= slack
    signs = [
        -1 if line[side] and line[side] * line["our_quantity"] < 0 and line["_is_energy"] else 1
        for side in ("billed", "ours")
    ]
    posted = "ours is"
    if line["_is_energy"] and line["counterparty"] == "NYISO":
        posted = "NYISO posted" if line["period"] == "hour" else "NYISO's posted prices average"
    prices = _price_text(signs[0] * by_price, by_quantity), _price_text(signs[1] * price, quantity)
    on_price = f"Billed at {prices[0]}; {posted} {prices[1]}."
    on_quantity = text_of(words("Billed for {a} MWh; ours is {b} MWh.", a=by_quantity, b=quantity).node)
    if is_price != is_quantity:
        return (PRICE, on_price) if is_price else (QUANTITY, on_quantity)
    if (_agrees(given_quantity, quantity) and _agrees(given_price, price)) or abs(ours - billed) <= _ROUNDING:
        return OTHER, "The quantity and the price agree with ours, but the amount does not."
    return OTHER, f"{on_quantity} {on_price}"


def _agrees(given: Decimal | None, ours: Fraction) -> bool:
    """To as many decimals as the bill shows."""
    if given is None:
        return True
    scale: int = 10 ** len(f"{given:f}".rstrip("0").partition(".")[2])
    return abs(given) * scale == round_away(ours, scale)


def _price_text(price: Fraction, quantity: Fraction) -> str:
    """With the fewest decimals that give the amount."""
    candidates: Sequence[Decimal] = [Decimal(round_away(price, 10**places)).scaleb(-places) for places in range(2, 7)]
    near = next((each for each in candidates if abs(Fraction(each) - price) * quantity <= _ROUNDING), candidates[-1])
    return f"{'-' * (near < 0)}${abs(near):,}"
