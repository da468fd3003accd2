"""Fixed periods become real intervals."""

import datetime as dt
import random
from decimal import Decimal
from fractions import Fraction

import pytest

import trueup
from trueup import InputError
from trueup.schema.numbers import round_away
from trueup.testing import table

NINE = dt.datetime(2023, 8, 1, 13, tzinfo=dt.UTC)
MILL = {"resources": table("resource,participant,zone,location\nMILL,ACME,J,J")}
UNEVEN = [300, 450, *range(900, 3601, 300)]


def stamp(second, start=NINE):
    return (start + dt.timedelta(seconds=second)).isoformat()


def prices(ends, start=NINE):
    rows = [f"J,{stamp(end, start)},{end - begin},36" for begin, end in zip([0, *ends], ends, strict=False)]
    return {"rt_prices": table("\n".join(["location,interval_end,seconds,lbmp", *rows]))}


def text(cells, extra="", start=NINE):
    rows = [f"MILL,{stamp(end, start)},500,500,{cell}" for end, cell in cells.items()]
    return "\n".join([f"resource,interval_end,basepoint_mw,upper_limit_mw,adjusted_mw{extra}", *rows, ""])


@pytest.fixture
def telemetry(tmp_path_factory):
    def write(cells, minutes=5, extra="", start=NINE):
        folder = tmp_path_factory.mktemp("telemetry")
        name = f"scada{minutes}.csv"
        (folder / name).write_text(text(cells, extra, start))
        source = f'[[source]]\nfiles = "{name}"\ntable = "rt_intervals"\ngrid_minutes = {minutes}\n'
        (folder / "layout.toml").write_text(source)
        return folder

    return write


def hour(**changed):
    return {end: changed.get(f"at{end}", 100) for end in range(300, 3601, 300)}


def settle(*inputs, **options):
    return trueup.settle(MILL, *inputs, only="balancing_energy", complete="dam_schedules", **options)


def output(run):
    return run.input("rt_intervals")["adjusted_mw"].to_list()


@pytest.mark.parametrize(("minutes", "day"), [(1, (8, 1)), (5, (11, 5)), (15, (3, 12)), (60, (11, 5))])
def test_means_and_shares_agree_with_a_count_by_the_second(telemetry, minutes, day):
    chance, start, period = random.Random(minutes), dt.datetime(2023, *day, 5, tzinfo=dt.UTC), 60 * minutes
    ends = sorted({3600, 7200, 10800, *chance.sample(range(1, 10800), 25)})
    values = {end: chance.randint(-(10**8), 10**8) for end in range(period, 10801, period)}
    cells = {end: f"{Decimal(value) / 10**6},{Decimal(value) / 10**6},{value % 2}" for end, value in values.items()}
    found = trueup.read(MILL, prices(ends, start), telemetry(cells, minutes, ",vss_loc,sre", start))
    expected = []
    for begin, end in zip([0, *ends], ends, strict=False):
        seconds = [values[(second // period + 1) * period] for second in range(begin, end)]
        mean, share = (Decimal(round_away(Fraction(sum(seconds), n), 1)) / 10**6 for n in (len(seconds), period))
        expected.append((mean, share, bool(seconds[-1] % 2), (end - 1) // period + 2))
    assert found.frames["rt_intervals"].select("adjusted_mw", "vss_loc", "sre", "line").rows() == expected
    assert any(f"{minutes}-minute grid" in notice for notice in found.notices)


def test_a_half_rounds_away_from_zero(telemetry):
    periods = telemetry({300: "0.000001", 600: 0, 900: "-0.000001", 1200: 0})
    rows = trueup.read(MILL, prices([600, 1200]), periods).frames["rt_intervals"]
    assert rows["adjusted_mw"].to_list() == [Decimal("0.000001"), Decimal("-0.000001")]


def test_a_blank_is_never_averaged_over(telemetry):
    found = trueup.read(MILL, prices([600]), telemetry({300: "1,8,6", 600: "1,,"}, extra=",eop_mw,spin10_mw"))
    assert found.frames["rt_intervals"].select("eop_mw", "spin10_mw").rows() == [(None, 3)]
    assert any(notice.startswith("eop_mw was taken as not given") for notice in found.notices)
    with pytest.raises(InputError, match="nothing stands in for it, in the real interval"):
        trueup.read(MILL, prices([600]), telemetry({300: "1,", 600: ",1"}, extra=",actual_mw"))


def test_a_stamp_off_the_grid_is_refused(telemetry):
    with pytest.raises(InputError, match="not the end of a period on a 5-minute grid"):
        trueup.read(MILL, prices(UNEVEN), telemetry({450: 1}))


@pytest.mark.slow
def test_a_missing_period_or_price_is_a_missing_input(telemetry):
    short = telemetry({end: 100 for end in hour() if end != 900})
    with pytest.raises(InputError, match="rt_intervals has no row"):
        settle(prices(UNEVEN), short)
    with pytest.raises(InputError, match="periods missing"):
        settle(prices([3600]), short)
    with pytest.raises(InputError, match="rt_prices has no row"):
        settle(prices(UNEVEN), telemetry(hour() | {3900: 100}))


@pytest.mark.slow
def test_a_row_given_as_a_real_interval_must_agree_with_the_periods(telemetry):
    assert len(output(settle(prices(UNEVEN), telemetry(hour()), {"rt_intervals": table(text({450: 100}))}))) == 12
    with pytest.raises(InputError, match="conflicts with"):
        settle(prices(UNEVEN), telemetry(hour()), {"rt_intervals": table(text({450: 99}))})


@pytest.mark.slow
def test_a_resettle_of_one_period_or_of_the_intervals_equals_a_fresh_run(telemetry):
    even = list(hour())
    first = settle(prices(even[:1] + even[2:]), telemetry(hour(at900=40)))
    second = trueup.resettle(first, telemetry({600: 160}))
    assert output(second.after)[:3] == [100, 100, 100]
    assert second.change == 180
    assert not any("revises nothing" in notice for notice in second.notices)
    third = trueup.resettle(second.after, prices(UNEVEN), replace="rt_prices").after
    assert output(third)[:3] == [100, 160, 80]


@pytest.mark.slow
def test_real_intervals_and_periods_replace_each_other_whole(telemetry):
    first = settle(prices(UNEVEN), telemetry(hour()))
    second = trueup.resettle(first, {"rt_intervals": table(text({900: 7}))}).after
    third = trueup.resettle(second, telemetry({300: 1})).after
    assert output(third)[:3] == [1, 100, 7]
    with pytest.raises(InputError, match="revises only part of the real interval"):
        trueup.resettle(third, telemetry({900: 2}))
    assert output(trueup.resettle(third, telemetry({600: 2, 900: 2})).after)[:3] == [1, 2, 2]


@pytest.mark.slow
def test_a_longer_period_replaces_shorter_ones_but_not_the_reverse(telemetry):
    second = trueup.resettle(settle(prices(UNEVEN), telemetry(hour())), telemetry({900: 5}, minutes=15)).after
    assert output(second)[:4] == [5, 5, 5, 100]
    for end, words in ((900, "only part of a longer period"), (600, "overlaps a shorter one")):
        with pytest.raises(InputError, match=words):
            trueup.resettle(second, telemetry({end: 1}))
