"""A run whose names mean something to a browser, a spreadsheet or a terminal."""

from tests.support.scenes import frames, settle

NAMES = [
    "<script>window.ran = 1</script>",
    "=1+1",
    "[bold]\x1b[31mred",
    "</template><img src=x onerror='window.ran=1'>",
]


def awkward_run(out):
    """Each name is a resource and a participant. The last hour is a gap."""
    tables = {
        "resources": [{"resource": name, "participant": name, "zone": "J", "location": "J"} for name in NAMES],
        "dam_schedules": [
            {"resource": name, "hour_beginning": f"2023-08-01 0{hour}:00", "energy_mw": 9**n}
            for n, name in enumerate(NAMES)
            for hour in range(4)
        ],
        "dam_prices": [
            {"location": "J", "hour_beginning": f"2023-08-01 0{hour}:00", "lbmp": price}
            for hour, price in enumerate(["10.5", -2, 3])
        ],
    }
    return settle(frames(tables), out=out, keep_going=True)
