"""The interface by which a plugin turns somebody else's files, such as NYISO's, into rows of its tables."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import attrs
import polars as pl

from trueup.ingest.headers import names_of
from trueup.ingest.readers.batch import Batch
from trueup.ingest.readers.preamble import Preamble
from trueup.ingest.readers.review import Review
from trueup.schema.table import Table


def _header_lists(headers: Mapping[str, Sequence[str]]) -> Mapping[str, Sequence[str]]:
    """Wrap a header that is given as a lone string in a list, so that it is not taken for a list of letters."""
    return {name: [listed] if isinstance(listed, str) else listed for name, listed in headers.items()}


@attrs.frozen(eq=False)
class Reader:
    """A file layout, known by its header, or by its `preamble` if it has none.

    `layout` and `optional` map the names that `read` will see to the headers that each may have. `read` returns
    rows for one or more tables, under the tables' column names and with `_source` and `_line`; they are then
    validated like any others. Cells may be text or typed; an instant may be whole seconds since the epoch.
    A column `_code` gives each owner's code in its register. A row whose `_withdrawn` is true only says that there
    is no row with its key, so that a resettle drops the stored one. Text in `_unknown` says why a row's values are not
    known yet: whatever reads them has a missing input.
    """

    name: str
    doc: str = ""
    layout: Mapping[str, Sequence[str]] = attrs.field(kw_only=True, converter=_header_lists)
    optional: Mapping[str, Sequence[str]] = attrs.field(kw_only=True, factory=dict, converter=_header_lists)
    read: Callable[[Batch], Mapping[Table, pl.DataFrame]] = attrs.field(kw_only=True)
    review: Callable[[Review], Iterable[str]] | None = attrs.field(kw_only=True, default=None)
    """Gives notices once a run is settled."""
    preamble: Preamble | None = attrs.field(kw_only=True, default=None)

    def find(self, cells: Sequence[str]) -> dict[str, int] | None:
        """Where each column stands, or None if this is not the layout's header."""
        at = {names_of(cell)[1]: position for position, cell in enumerate(cells)}
        found = {}
        for name, headers in {**self.layout, **self.optional}.items():
            positions = [at[spelling] for header in headers if (spelling := names_of(header)[1]) in at]
            if positions:
                found[name] = positions[0]
            elif name in self.layout:
                return None
        # A time zone that the reader did not ask for must still reach `Batch.wall_clock`.
        zones = [at[spelling] for spelling in ("timezone", "tz") if spelling in at]
        if zones and zones[0] not in found.values():
            found.setdefault("time_zone", zones[0])
        return found
