"""New York's zones, as NYISO's price files spell them."""

from collections.abc import Sequence

from trueup.plugin import columns

_ZONES = {
    "WEST": ("A", "61752"),
    "GENESE": ("B", "61753", "Genesee"),
    "CENTRL": ("C", "61754", "Central"),
    "NORTH": ("D", "61755"),
    "MHK VL": ("E", "61756", "Mohawk Valley"),
    "CAPITL": ("F", "61757", "Capital"),
    "HUD VL": ("G", "61758", "Hudson Valley"),
    "MILLWD": ("H", "61759", "Millwood"),
    "DUNWOD": ("I", "61760", "Dunwoodie"),
    "N.Y.C.": ("J", "61761", "New York City"),
    "LONGIL": ("K", "61762", "Long Island"),
}
_NEIGHBOURS = {"H Q": ("61844",), "NPX": ("61845",), "O H": ("61846",), "PJM": ("61847",)}
_KNOWN = {name: (f"Zone {others[0]}", *others) for name, others in _ZONES.items()} | _NEIGHBOURS

SUPERZONES = {
    "A-E": ("WEST", "GENESE", "CENTRL", "NORTH", "MHK VL"),
    "F-I": ("CAPITL", "HUD VL", "MILLWD", "DUNWOD"),
    "J": ("N.Y.C.",),
    "K": ("LONGIL",),
}
"""The zones of each superzone."""


def zone(name: str = "zone", *, aka: Sequence[str] = ()) -> columns.Column:
    """A column that holds a zone: its name, its PTID or its letter."""
    return columns.place(name, "A zone's name, PTID or letter.", known=_KNOWN, closed=True, aka=aka)


def location(
    name: str = "location", *, default_from: str = "", aka: Sequence[str] = (), optional: bool = False, doc: str = ""
) -> columns.Column:
    """A column that holds a priced place: a zone, or a generator's name or PTID."""
    doc = doc or "A zone, or a generator's name or PTID as in the price files."
    return columns.place(name, doc, known=_KNOWN, default_from=default_from, aka=aka, optional=optional)
