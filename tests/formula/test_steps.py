"""What steps can say, on one picker's hours."""

from decimal import Decimal

import pytest

import trueup
from trueup import (
    DAY,
    HOUR,
    MONTH,
    SECOND,
    Days,
    Entity,
    InputError,
    Plugin,
    Registry,
    Settlement,
    Table,
    Window,
    any_of,
    at,
    cents,
    columns,
    end_of,
    maximum,
    month_of_year,
    priced,
    require,
    run_end,
    start_of,
    total,
    where,
)
from trueup.testing import table

ROWS = Table(
    "rows",
    key=[columns.text("participant"), columns.hour()],
    columns=[columns.number("a"), columns.number("b", optional=True)],
)
DATA = """
    participant,hour_beginning,a,b
    P,2023-08-01 22:00,1.25,0.15
    P,2023-08-01 23:00,0,
    P,2023-08-02 00:00,3,2
    P,2023-08-02 01:00,4,0
    P,2023-08-02 05:00,5,1
"""


@pytest.fixture
def lines(tmp_path):
    def settle(formula, per=HOUR, **options):
        variant = Settlement("s", entity=Entity("participant"), per=per, uses=[ROWS]).variant(
            "v", effective=Days(), source="a test"
        )
        variant.step(name="amount")(formula)
        (tariff := tmp_path / "bare.toml").write_text('name = "bare"')
        run = trueup.settle(
            {"rows": table(DATA)},
            registry=Registry.of({"s": Plugin(api=1, variants=[variant])}),
            tariff=tariff,
            **options,
        )
        assert all(run.explain("s", "P", day).agrees for day in run.ledger["operating_day"].unique())
        return [str(amount) for amount in run.ledger["amount"]]

    return settle


def test_a_product_keeps_all_its_decimals_until_it_is_rounded(lines):
    assert lines(lambda rows: rows.a * rows.b.otherwise(0) * 100) == ["18.75", "600.00", "500.00"]


def test_a_missing_value_is_never_skipped_and_names_its_cell(lines):
    for formula in (lambda rows: maximum(rows.a, rows.b), lambda rows: rows.a * rows.b):
        with pytest.raises(InputError, match="<frame rows>, line 2, column b: is blank"):
            lines(formula)
    assert lines(lambda rows: total(rows.b, per=DAY), DAY, keep_going=True) == ["3.00"]


def test_a_missing_value_is_harmless_where_it_does_not_matter(lines):
    assert lines(lambda rows: where(rows.a > 0, rows.b, 7)) == ["0.15", "7.00", "2.00", "1.00"]
    assert lines(lambda rows: priced(rows.a, rows.b)) == ["0.19", "6.00", "5.00"]
    assert lines(lambda rows: where((rows.b > 1) & (rows.a > 0), 1, 0)) == ["1.00"]


def test_dividing_by_zero_is_a_missing_input_unless_guarded(lines):
    with pytest.raises(InputError, match="divides by zero"):
        lines(lambda rows: rows.a / rows.b.otherwise(1))
    assert lines(lambda rows: where(rows.b.otherwise(0) == 0, 0, cents(rows.a / rows.b))) == ["8.33", "1.50", "5.00"]


def test_overflow_is_an_error(lines):
    with pytest.raises(InputError, match="too large"):
        lines(lambda rows: rows.a * Decimal("1e30") * Decimal("1e30"))


def test_a_period_knows_its_month(lines):
    assert lines(lambda rows: rows.a * month_of_year()) == ["10.00", "24.00", "32.00", "40.00"]


def test_values_move_between_grains(lines):
    assert lines(lambda rows: total(rows.a, per=DAY) - rows.a) == ["1.25", "9.00", "8.00", "7.00"]
    assert lines(lambda rows: total(rows.a, per=MONTH), MONTH) == ["13.25"]
    assert lines(lambda rows: total(rows.a, per=MONTH) - total(rows.a, per=DAY), DAY, start="2023-08-02") == ["1.25"]
    assert lines(lambda rows: where(any_of(rows.a == 0, per=DAY), 1, 2), DAY) == ["1.00", "2.00"]


def test_values_move_along_time(lines):
    assert lines(lambda rows: at(rows.a, start_of(HOUR) - SECOND, otherwise=-1)) == ["-1.00", "1.25", "3.00", "-1.00"]
    assert lines(lambda rows: run_end(rows.a > 0, since=start_of(HOUR), until=end_of(DAY)) - start_of(HOUR)) == [
        "1.00",
        "2.00",
        "1.00",
        "1.00",
    ]

    def next_three_hours(rows):
        window = Window(HOUR, end_of(HOUR), end_of(HOUR) + 3)
        return window.total(window.see(rows.a) * rows.a)

    assert lines(next_three_hours) == ["8.75", "12.00"]


def test_a_rule_can_insist(lines):
    with pytest.raises(InputError, match=r"(?s)too many.*Pick fewer"):
        lines(lambda rows: require(rows.a, rows.a < 5, "too many", "Pick fewer."))
