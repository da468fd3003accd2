from decimal import Decimal
from fractions import Fraction

import pytest

from tests.support.sites import rule
from trueup import DAY, HOUR, INTERVAL, Registry, running_total, total, weekday, where
from trueup.errors import FormulaError
from trueup.testing import step_value

RULE = rule(
    amount=lambda usage, rate: usage.mwh * rate / 3,
    capped=lambda usage: where(usage.exists, usage.cap.otherwise(7), 0),
    hourly=lambda mw: total(mw, per=HOUR),
    so_far=lambda mwh: running_total(mwh, reset=DAY),
    by_weekday=lambda mwh: mwh * weekday(),
)


@pytest.mark.parametrize(
    ("step", "arguments", "expected"),
    [
        ("amount", {"usage": {"mwh": 2}, "rate": Decimal("0.5")}, Fraction(1, 3)),
        ("amount", {"usage": {"mwh": [3, None]}, "rate": 2}, [2, None]),
        ("capped", {"usage": {"cap": [1, None]}}, [1, 7]),
        ("capped", {"usage": {"cap": 1, "exists": False}}, 0),
        ("hourly", {"mw": [1] * 13, "each": INTERVAL}, [12, 1]),
        ("so_far", {"mwh": [1] * 25}, [*range(1, 25), 1]),
        ("by_weekday", {"mwh": [1, 10], "each": DAY, "when": "2024-01-07"}, [7, 10]),
        ("so_far", {"mwh": [1, 1], "when": "2024-01-07 23:00"}, [1, 1]),
    ],
)
def test_a_step_gives_its_value_from_plain_numbers(step, arguments, expected):
    assert step_value(RULE, step, **arguments) == expected


@pytest.mark.parametrize(
    ("step", "arguments", "cause"),
    [
        ("so_far", {"kwh": 1}, "takes mwh, and was given kwh"),
        ("amonut", {}, "no step on columns named amonut.*amount"),
        ("amount", {"usage": {"mwh": 0.5}, "rate": 1}, "the float 0.5 is not exact"),
        ("amount", {"usage": {}, "rate": 1}, "reads mwh, which the dict does not give"),
        ("amount", {"usage": {"mwh": [1, 2]}, "rate": [1]}, "the same number of values"),
    ],
)
def test_a_slip_is_named(step, arguments, cause):
    with pytest.raises(FormulaError, match=cause):
        step_value(RULE, step, **arguments)


def test_a_built_in_is_found_by_name_and_its_steps_can_be_tried():
    registry = Registry.built_in()
    assert registry.settlement("damap").variant("esr") is registry.variants["damap"]["esr"]
    ntac = registry.settlement("ntac").variant("standard")
    assert step_value(ntac, "amount", posted={"rate": Decimal("1.005")}, withdrawn_mwh=1) == Decimal("-1.01")
    with pytest.raises(FormulaError, match=r"damap has no such variant as ers\. A new one needs a source.*esr"):
        registry.settlement("damap").variant("ers")
