"""Lays out a comparison's sweeps as curves, in whole pixels, and its grids as heat maps."""

import functools
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import attrs

from trueup.reports.charts import WIDTH, ZERO, y_on_scale
from trueup.reports.content import Study
from trueup.scenarios.designs import value_word

HEIGHT = 150
_LETTER_PIXELS = 7


@attrs.frozen
class Point:
    x: int
    y: int
    design: str
    amount: Decimal


@attrs.frozen(kw_only=True)
class Curve:
    """A line for each tariff, against one parameter. `ticks` are the values that there is room to name."""

    study: Study
    lines: dict[str, list[Point]]
    labels: list[str]
    ticks: list[tuple[int, str]]
    high: Decimal
    low: Decimal
    zero_y: int
    height: int = HEIGHT


@attrs.frozen
class HeatMap:
    """Each row's label and cells. A cell has its design, its amount, and its size as a percentage of the largest."""

    study: Study
    rows: list[tuple[str, list[tuple[str, Decimal, int]]]]
    width: int


def curves(studies: Sequence[Study]) -> list[Curve]:
    return [_curve(study) for study in studies if not study.across]


def _curve(study: Study) -> Curve:
    numbers = [Fraction(value) for value in study.values if isinstance(value, Decimal)]
    places = numbers if len(numbers) == len(study.values) else list(map(Fraction, range(len(study.values))))
    xs = [int((place - places[0]) * WIDTH / (places[-1] - places[0])) for place in places]
    amounts = study.amounts
    high, low = max(ZERO, *amounts.values()), min(ZERO, *amounts.values())
    y_of = functools.partial(y_on_scale, high, low, HEIGHT)
    lines = {
        tariff: [Point(x, y_of(amounts[name]), name, amounts[name]) for x, name in zip(xs, names, strict=True)]
        for tariff, *names in zip(study.columns, *study.designs, strict=True)
    }
    labels = list(map(value_word, study.values))
    apart = (max(map(len, labels)) + 1) * _LETTER_PIXELS
    ticks = [(xs[0], labels[0])]
    for x, label in zip(xs[1:-1], labels[1:-1], strict=True):
        ticks += [(x, label)] if ticks[-1][0] + apart <= x <= WIDTH - apart else []
    ticks.append((xs[-1], labels[-1]))
    return Curve(study=study, lines=lines, labels=labels, ticks=ticks, high=high, low=low, zero_y=y_of(ZERO))


def heat_maps(studies: Sequence[Study]) -> list[HeatMap]:
    """The maps of one measure share a scale, so that their colours can be compared."""
    return [_heat_map(study) for study in studies if study.across]


def _heat_map(study: Study) -> HeatMap:
    amounts = study.amounts
    largest = max(map(abs, amounts.values())) or Decimal(1)
    rows = [
        (
            value_word(value),
            [(name, amounts[name], int(abs(amounts[name]) * 100 / largest)) for name in names],
        )
        for value, names in zip(study.values, study.designs, strict=True)
    ]
    cell_pixels = (len(f"{largest:,}") + 3) * _LETTER_PIXELS
    return HeatMap(study, rows, cell_pixels * (len(study.columns) + 1))
