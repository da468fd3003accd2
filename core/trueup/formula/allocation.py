"""Shares a sum out to the cent."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

from trueup.schema.fraction import ExactFraction

K = TypeVar("K", bound=Any)


def allocate(amount: Fraction | Decimal | int, weights: Mapping[K, Fraction | Decimal | int]) -> dict[K, Fraction]:
    """Share dollars in proportion to some weights, in whole cents that add up to `amount` exactly.

    Each share of its absolute value is rounded down, and the cents left go to the largest remainders, ties to the key
    that sorts first. The shares have the sign of `amount`.
    """
    if floats := [value for value in (amount, *weights.values()) if isinstance(value, float)]:
        raise TypeError(f"allocate was given the float {floats[0]!r}, which is not exact. Use Fraction or int")
    cents, exact = Fraction(amount) * 100, {key: Fraction(weight) for key, weight in weights.items()}
    if cents.denominator != 1:
        raise ValueError(f"allocate shares out whole cents, so round {amount} first")
    if negative := [key for key, weight in exact.items() if weight < 0]:
        raise ValueError(f"allocate was given a negative weight for {negative[0]!r}")
    whole = sum(exact.values())
    if cents and not whole:
        raise ValueError("allocate has a sum to share, but no weight above 0")
    shares = {key: divmod(abs(cents) * weight, whole or 1) for key, weight in exact.items()}
    spare = int(abs(cents)) - sum(down for down, _ in shares.values())
    rounded_up = set(sorted(shares, key=lambda key: (-shares[key][1], key))[:spare])
    cent = ExactFraction(-1 if cents < 0 else 1, 100)
    return {key: (down + (key in rounded_up)) * cent for key, (down, _) in shares.items()}
