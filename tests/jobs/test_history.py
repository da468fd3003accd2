from decimal import Decimal

import pytest

import trueup
from tests.support.sites import amounts, inputs, registry_of, rule, settle, usage
from trueup.testing import table

LEVY, FEE = rule(amount=lambda usage: usage.mwh), rule("fee", amount=lambda usage: usage.mwh * -2)


@pytest.fixture
def initial(tmp_path):
    return settle(LEVY, FEE, out=tmp_path / "initial")


@pytest.mark.slow
def test_each_version_has_its_amounts_and_its_change_from_the_one_before(initial, tmp_path, cli):
    second = trueup.resettle(initial, {"usage": usage({"2024-01-20 00:00": 11})}, out=tmp_path / "four-month").after
    trueup.resettle(second, {"sites": table("site,participant,fee\nMILL,BOLT,1")}, out=tmp_path / "final")
    done = cli("history", *(tmp_path / name for name in ("initial", "four-month", "final")), "--format", "csv")
    assert done.code == 0
    assert [line for line in done.out.splitlines() if "fee" not in line] == [
        "version,participant,settlement,amount,change",
        "initial,ACME,levy,14.00,",
        "initial,BOLT,levy,0.00,",
        "four-month,ACME,levy,15.00,1.00",
        "four-month,BOLT,levy,0.00,0.00",
        "final,ACME,levy,0.00,-15.00",
        "final,BOLT,levy,15.00,15.00",
    ]
    assert "ACME net -14.00 -15.00 -1.00" in " ".join(cli("history", initial.path, second.path).out.split())
    assert "Give the versions earliest first" in cli("history", second.path, initial.path).err


def test_other_days_and_other_settlements_get_a_warning(initial, tmp_path):
    other = settle(LEVY, data=inputs(usage=usage({"2024-01-21 00:00": 1})), out=tmp_path / "a" / "initial")
    history = trueup.history(initial, other, registry=registry_of(LEVY, FEE))
    only_first, only_second = history.notices
    assert only_first.endswith("settled fee on 2024-01-20; levy on 2024-01-20")
    assert only_second.endswith("settled levy on 2024-01-21")
    assert history.rows.filter(settlement="fee").select("amount", "change").rows() == [(-28, None), (None, 28)]
    assert len(history.runs) == 2


@pytest.mark.slow
def test_a_true_ups_headlines_and_tables_tie(initial, tmp_path, cli):
    revision = {"usage": usage({"2024-01-20 00:00": "10.5"})}
    true_up = trueup.resettle(initial, revision, out=tmp_path / "second")
    assert true_up.totals.drop("participant", "entity").rows() == [
        ("fee", -28, sum(amounts(true_up.after, "fee")), -1),
        ("levy", 14, sum(amounts(true_up.after)), Decimal("0.5")),
    ]
    assert "Net change: -$0.50   Gains: $0.50   Losses: -$1.00" in cli("diff", initial.path, true_up.after.path).out
    split = cli("diff", initial.path, true_up.after.path, "--split", "--format", "csv")
    assert split.out.split() == ["cause,participant,settlement,change", "usage,ACME,fee,-1.00", "usage,ACME,levy,0.50"]
    assert (split.code, "a convention" in split.err) == (1, True)


def test_results_show_as_short_tables_with_names_as_text(tmp_path):
    data = inputs(sites=table("site,participant,fee\nMILL,<b>$A$,1"))
    registry, run = registry_of(LEVY), settle(LEVY, data=data)
    true_up = trueup.resettle(run, {"usage": usage({"2024-01-20 00:00": 1})})
    for result in (run, true_up, trueup.history(run, true_up.after)):
        assert "&lt;b&gt;<span>$</span>A" in result._repr_html_()
        assert len(repr(result)) < 200
    others = trueup.check(data, tariff=run.manifest.tariff, registry=registry), trueup.read(data, registry=registry)
    assert all("<td" in result._repr_html_() for result in (*others, trueup.rules()))
