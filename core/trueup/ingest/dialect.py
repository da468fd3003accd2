"""How a sheet writes its values. It is decided once for each sheet, before any row is converted."""

from collections.abc import Mapping
from fractions import Fraction

import attrs

from trueup.schema import times
from trueup.schema.numbers import DecimalMark


@attrs.frozen(kw_only=True)
class Dialect:
    """`zones` gives, by column name, the time zone that its header or a title names."""

    marks: DecimalMark = DecimalMark.POINT
    dates_from_1904: bool = False
    zones: Mapping[str, str] = attrs.Factory(dict)
    hour_ending: bool = False
    from_reader: bool = False
    is_revision: bool = False
    # The rest come from a layout.
    scales: Mapping[str, Fraction] = attrs.Factory(dict)
    sums: Mapping[str, Mapping[str, int]] = attrs.Factory(dict)
    """For a column that is a sum, the name that rows have for each term, with its sign."""
    date_order: str = ""
    time_zone: str = ""
    repeated_hour: str = ""
    across: str = ""
    is_pivoted: bool = False
    grid_minutes: int = 0

    @property
    def fixed_offset(self) -> int | None:
        """The offset of times that state none, if they are not on the Eastern clock."""
        return times.ZONE_OFFSETS.get(self.time_zone)
