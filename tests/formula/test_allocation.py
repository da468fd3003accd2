from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, strategies as st

from trueup import allocate


def test_spare_cents_go_to_the_largest_remainders_and_then_by_code_point():
    assert allocate(Decimal("-1.00"), {"b": 1, "a": 1, "Z": 1}) == {
        "Z": Fraction(-34, 100),
        "a": Fraction(-33, 100),
        "b": Fraction(-33, 100),
    }
    assert allocate(Fraction(1, 100), {"a": 1, "b": 2, "c": 0}) == {"a": 0, "b": Fraction(1, 100), "c": 0}
    assert allocate(0, {"a": 0}) == {"a": 0}


@given(st.integers(-(10**9), 10**9), st.lists(st.fractions(0, 1000), min_size=1).filter(any))
@pytest.mark.slow
def test_shares_add_up_and_are_within_a_cent_of_exact(cents, weights):
    amount = Fraction(cents, 100)
    shares = allocate(amount, dict(enumerate(weights)))
    assert sum(shares.values()) == amount
    for key, share in shares.items():
        assert (share * 100).denominator == 1
        assert abs(share - amount * weights[key] / sum(weights)) < Fraction(1, 100)


@pytest.mark.parametrize(
    ("amount", "weights", "cause"),
    [
        (1.0, {"a": 1}, "float"),
        (1, {"a": 0.5}, "float"),
        (Fraction(1, 3), {"a": 1}, "whole cents"),
        (1, {"a": -1, "b": 2}, "negative weight for 'a'"),
        (1, {"a": 0}, "no weight"),
        (1, {}, "no weight"),
    ],
)
def test_what_cannot_be_shared_exactly_is_refused(amount, weights, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        allocate(amount, weights)
