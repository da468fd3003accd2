"""`read`: gives the inputs as validated frames, without settling them."""

import attrs
import polars as pl

from trueup.bills.statement import STATEMENT
from trueup.ingest.input_reader import Input, read_tables
from trueup.ingest.layouts.choice import LayoutPath
from trueup.notebook import html_table
from trueup.notices import Notice
from trueup.registry.registry import Registry, as_registry
from trueup.runs.folder import ScratchFolder, writing


@attrs.frozen
class Tables:
    """Inputs that were read but not settled: a frame for each table that was found, and the notices."""

    frames: dict[str, pl.DataFrame]
    notices: list[Notice]

    def _repr_html_(self) -> str:
        rows = pl.DataFrame({"table": list(self.frames), "rows": [frame.height for frame in self.frames.values()]})
        return html_table("Tables", rows, self.notices)


def read(*inputs: Input, registry: Registry | None = None, layout: LayoutPath | None = None) -> Tables:
    """Read and validate inputs. Numbers are decimals, times are Eastern, and each row has its `file` and `line`."""
    registry, scratch = as_registry(registry, check=False), ScratchFolder()
    with writing(scratch.path):
        store, notices = read_tables(registry.catalog, inputs, scratch.path, [STATEMENT], layout)
        frames = {name: store.readable(registry.tables[name]) for name in store.contents.tables}
    scratch.remove()
    return Tables(frames, notices)
