import contextlib
import datetime as dt
from decimal import Decimal

import pytest
from hypothesis import given, strategies as st

from tests.support import toy
from trueup import TariffError, load_tariff

BASE = 'extends = "orchard"\n'
BONUS = '[[parameters]]\nname = "wage.rain_bonus"\n'
RULE = '[[rules]]\nsettlement = "wage"\n'


@pytest.fixture(scope="module")
def load(toy_registry, tmp_path_factory):
    def load(*texts):
        """Each text extends the one before it."""
        folder = tmp_path_factory.mktemp("tariffs")
        for number, text in enumerate(texts):
            (folder / f"{number}.toml").write_text(
                (f'extends = "{number - 1}.toml"\n' if number else "") + text, encoding="utf-8"
            )
        return load_tariff(folder / f"{len(texts) - 1}.toml", registry=toy_registry)

    return load


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("name = ", "cannot be read as TOML"),
        ('extend = "orchard"', "unknown key 'extend'. Did you mean extends?"),
        ('extends = "orchid"', "Did you mean orchard?"),
        ('extends = "0.toml"', "cycle: 0.toml → 0.toml"),
        (BASE + '[rules]\nsettlement = "wage"', "Begin each entry with [[rules]]"),
        (BASE + RULE, "rules[0].variant: is required"),
        (BASE + RULE + 'variant = "newer"', "no variant named 'newer'. Did you mean new?"),
        (BASE + RULE.replace("wage", "wages") + 'variant = "new"', "Did you mean wage?"),
        (BASE + RULE + 'variant = "new"\nform = 2020-01-01', "unknown key 'form'. Did you mean from?"),
        (BASE + RULE + 'variant = "new"\nfrom = 2021-01-01\nto = 2020-01-01', "before it begins"),
        (BASE + RULE + 'variant = "new"\nfrom = 2021-01-01T00:00:00', "must be a day"),
        (
            BASE + RULE + 'variant = "new"\n' + RULE + 'variant = "old"\nto = 2020-01-01',
            "rules[0] new (all dates) and rules[1] old (to 2020-01-01) overlap",
        ),
        (BASE + BONUS.replace("bonus", "bonsu") + "value = 1", "Did you mean wage.rain_bonus?"),
        (BASE + BONUS + "value = true", "is a number, not"),
        (BASE + BONUS + "value = nan", "is a number, not"),
        (BASE + BONUS + "value = 1e400", "must be below"),
        (BASE + BONUS + 'value = 1\nunit = "cents"', "is in $, not cents"),
        (BASE + BONUS + 'value = 1\nbasis = "rumour"', "basis must be one of"),
        (BASE + BONUS.replace("bonus", "hours") + "value = 1.5", "is a whole number"),
        (BASE + BONUS.replace("bonus", "hours") + "value = -1", "cannot be below 0"),
        ("a = " + "[" * 5000, "cannot be read as TOML"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_file_is_named_with_its_key(load, text, message):
    with pytest.raises(TariffError) as error:
        load(text)
    assert message in str(error.value)
    assert "0.toml" in str(error.value)


def test_extends_has_a_limit(load):
    with pytest.raises(TariffError, match="deeper than the limit"):
        load(BASE, *[""] * 25)


DAYS = st.dates(dt.date(2020, 1, 1), dt.date(2020, 1, 12))
LAYERS = st.lists(
    st.tuples(st.decimals(-9, 9, places=7), st.lists(DAYS, min_size=2, max_size=2).map(sorted)), min_size=1, max_size=4
)


@given(LAYERS, DAYS)
def test_the_nearest_layer_that_covers_a_day_gives_its_exact_value(load, layers, day):
    tariff = load(BASE, *(f"{BONUS}value = {value:f}\nfrom = {first}\nto = {last}" for value, (first, last) in layers))
    expected = next((value for value, (first, last) in reversed(layers) if first <= day <= last), Decimal("1.5"))
    assert tariff.value("wage.rain_bonus", day) == expected


@given(
    st.lists(
        st.sampled_from(
            [
                RULE,
                BONUS,
                "[[codes]]\n",
                'variant = "new"\n',
                "value = []\n",
                "value = 1\n",
                "from = 5\n",
                'to = "x"\n',
                "rules = 1\n",
                "daily = 1.5\n",
                'settlement = "wage"\n',
                "name = 2\n",
            ]
        ),
        max_size=6,
    )
)
def test_any_jumble_loads_or_is_refused_with_a_message(load, lines):
    with contextlib.suppress(TariffError):
        assert load(BASE + "".join(lines)).first_day == dt.date(2019, 1, 1)


@pytest.mark.slow
def test_a_tariff_sets_codes_and_changes_only_its_own_days(load, settle_toy, tmp_path):
    tariff = load(BASE + BONUS + 'value = 9\nfrom = 2023-08-02\n[[codes]]\nsettlement = "wage"\nhourly = 77')
    before, after = (settle_toy(toy.write(tmp_path), tariff=rules, only="wage").ledger for rules in ("orchard", tariff))
    assert (after["amount"] - before["amount"]).to_list() == [0, 0, Decimal("7.5"), 0]
    assert set(after["bill_code"]) == {"77"}
