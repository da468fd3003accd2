import trueup
from tests.support.sites import SITES, USAGE, inputs, rule, settle, usage
from trueup import Entity
from trueup.testing import table


def test_a_day_that_the_run_only_looked_into_is_not_one_of_its_days():
    site = Entity("site", register=SITES, activity=[USAGE], carried=[USAGE])
    levy = rule(entity=site, amount=lambda sites: sites.fee)
    run = settle(levy, data=inputs(usage=usage({"2024-01-20 23:00": 1})))
    assert run.manifest.spans[0].days.last > run.manifest.days.last
    (note,) = trueup.reconcile(run, table("month,bill_code,amount\n2024-01,levy,14")).lines["note"]
    assert "only 1 of the 31 days" in note
