"""Which output balancing energy pays for. The unit is sent to 100 MW, may go 15 MW over, and gives 130."""

import pytest

from tests.support.scenes import Scene

OVER = {"basepoint_mw": 100, "adjusted_mw": 130, "lbmp": 10}


@pytest.mark.parametrize(
    ("kind", "cells", "dollars"),
    [
        ("generator", {}, 1150),
        ("generator", {"reg_mw": 5, "agc_basepoint_mw": 104}, 1040),
        ("generator", {"oom": "audit"}, 1300),
        ("generator", {"oom": "audit", "reg_mw": 5, "agc_basepoint_mw": 104}, 1300),
        ("generator", {"oom": "audit", "energy_limit_mw": 120}, 1200),
        ("wind", {}, 1300),
        ("solar", {}, 1300),
        ("wind", {"output_limit": True}, 1150),
        ("wind", {"output_limit": True, "oom": "audit"}, 1300),
        ("solar", {"energy_limit_mw": 120}, 1200),
        ("generator", {"lbmp": -10}, -1300),
        ("generator", {"lbmp": -10, "energy_limit_mw": 120}, -1300),
        ("generator", {"event": True}, 1300),
    ],
)
@pytest.mark.slow
def test_the_energy_limit(kind, cells, dollars):
    assert Scene(kind=kind).dispatch(9, OVER | cells).pays("balancing_energy") == dollars


@pytest.mark.parametrize(("cells", "dollars"), [({"lbmp": -10}, -1150), ({"event": True}, 1150)])
def test_the_reading_that_always_keeps_the_limit(cells, dollars):
    assert (
        Scene().dispatch(9, OVER | cells).pays("balancing_energy", parameters={"energy.limit_always": True}) == dollars
    )


def test_a_tariff_chooses_the_kinds_that_have_no_limit():
    scene = Scene(kind="solar").dispatch(9, OVER)
    assert scene.pays("balancing_energy", parameters={"energy.unlimited_kinds": "wind"}) == 1150
