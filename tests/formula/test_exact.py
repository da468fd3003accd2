"""Column arithmetic equals arithmetic on fractions, or is an error; it is never quietly wrong."""

import itertools
import math
import operator
from fractions import Fraction

import polars as pl
import pytest
from hypothesis import given, strategies as st

from tests.support.oracle import rounded
from trueup.formula import exact

ROWS = 4
INTEGERS = st.one_of(
    st.none(),
    st.integers(-30, 30),
    st.integers(-99, 99).map(lambda n: n * 5000),
    st.integers(-(10**18) + 1, 10**18 - 1),
)
COLUMNS = st.tuples(st.lists(INTEGERS, min_size=ROWS, max_size=ROWS), st.sampled_from([1, 100, 3600, 10**6]))
OPERATIONS = {
    "+": (exact.add, operator.add),
    "−": (exact.subtract, operator.sub),
    "×": (exact.multiply, operator.mul),
    "/": (exact.divide, lambda a, b: a / b if b else None),
    "min": (lambda a, b: exact.extreme("<", a, b), min),
    "max": (lambda a, b: exact.extreme(">", a, b), max),
}


def column(drawn):
    integers, scale = drawn
    return exact.from_scaled(pl.Series(integers, dtype=pl.Int64), scale), [
        None if n is None else Fraction(n, scale) for n in integers
    ]


def values(number, rows=ROWS):
    return [exact.value_at(number, row) for row in range(rows)]


def each(operation, *columns):
    return [None if None in row else operation(*row) for row in zip(*columns, strict=True)]


@pytest.mark.parametrize("name", OPERATIONS)
@given(COLUMNS, COLUMNS)
def test_an_operation_on_any_two_inputs_is_exact(name, a, b):
    (ours, theirs), (x, xs), (y, ys) = OPERATIONS[name], column(a), column(b)
    assert values(ours(x, y)) == each(theirs, xs, ys)


def most_needed(operands, places):
    """A bound on every whole number that a chain can need, even if it never cancels a factor.

    Putting two fractions over one denominator at most doubles the product of their largest parts.
    """
    largest = [max(scale, *(abs(n or 0) for n in integers)) for integers, scale in operands]
    return math.prod(2 * part for part in largest) * 2 * 10**places


@given(COLUMNS, st.lists(st.tuples(st.sampled_from(list(OPERATIONS)), COLUMNS), max_size=4), st.sampled_from([0, 2, 6]))
def test_a_chain_is_exact_to_its_rounding_or_overflows_aloud(first, steps, places):
    ours, theirs = column(first)
    try:
        for name, drawn in steps:
            operand, fractions = column(drawn)
            ours, theirs = OPERATIONS[name][0](ours, operand), each(OPERATIONS[name][1], theirs, fractions)
        found = values(exact.rounded(ours, places))
    except OverflowError:
        assert most_needed([first, *(drawn for _, drawn in steps)], places) >= 2**127
    else:
        assert found == each(lambda value: rounded(value, 10**places), theirs)


@given(
    COLUMNS, COLUMNS, st.sampled_from([("<", operator.lt), ("≤", operator.le), ("=", operator.eq), ("≠", operator.ne)])
)
def test_comparisons(a, b, relation):
    (x, xs), (y, ys) = column(a), column(b)
    assert exact.full_length(exact.compare(relation[0], x, y), ROWS).to_list() == each(relation[1], xs, ys)


@pytest.mark.parametrize("divisor", [exact.constant(1000), column(([1000, 1000, 1000, -1000], 1))[0]])
def test_ties_go_away_from_zero(divisor):
    quotient = exact.divide(column(([-2425, 2425, -2424, 0], 1))[0], divisor)
    assert values(exact.rounded(quotient, 2)) == [Fraction(-243, 100), Fraction(243, 100), Fraction(-242, 100), 0]


def test_integers_widen_and_then_refuse_but_never_wrap():
    big, _ = column(([2**62, 1, 1, 1], 1))
    assert values(exact.multiply(big, exact.constant(4)))[0] == 2**64
    with pytest.raises(OverflowError):
        exact.multiply(exact.multiply(big, big), big)


def test_a_product_overflows_only_if_it_does_not_fit_128_bits():
    def power(bits):
        return column(([2**bits, 1, -1, 0], 1))[0]

    assert values(exact.multiply(exact.multiply(power(62), power(62)), power(2)))[0] == 2**126
    with pytest.raises(OverflowError):
        exact.multiply(exact.multiply(power(62), power(62)), power(3))


def test_large_values_that_have_cancelled_cause_no_overflow():
    big, nearly = column(([2**62, 3, 5, 7], 1))[0], column(([2**62 - 1, 2, 4, 6], 1))[0]
    small = exact.subtract(exact.multiply(big, big), exact.multiply(big, nearly))
    assert values(exact.multiply(small, big)) == [2**124, 9, 25, 49]


@given(COLUMNS, st.lists(st.integers(0, ROWS), min_size=2, max_size=4).map(sorted))
def test_a_sum_is_missing_if_any_term_is(drawn, edges):
    number, fractions = column(drawn)
    groups = [fractions[first:last] for first, last in itertools.pairwise(edges)]
    found = exact.sums(number, ROWS, pl.Series(edges, dtype=pl.UInt32))
    assert values(found, len(groups)) == [None if None in group else sum(group) for group in groups]


@given(COLUMNS, COLUMNS)
def test_the_absolute_value_of_a_number_and_of_a_quotient(a, b):
    (x, xs), (y, ys) = column(a), column(b)
    assert values(exact.absolute(x)) == each(abs, xs)
    assert values(exact.absolute(exact.divide(x, y))) == each(abs, each(OPERATIONS["/"][1], xs, ys))
