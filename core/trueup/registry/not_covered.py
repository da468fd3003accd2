"""What a bill holds that no installed plugin settles, so that a statement's total is not taken for the whole."""

from collections.abc import Sequence

import attrs

from trueup.schema.table import Table


@attrs.frozen
class NotCovered:
    """Some charges or payments, in words. A statement lists them if one of `tables` has rows.

    With a `column`, only the rows count in which it is one of `values`, or without those, a number above 0.
    """

    what: str
    tables: Sequence[Table] = attrs.field(kw_only=True, converter=tuple[Table, ...])
    column: str = attrs.field(kw_only=True, default="")
    values: Sequence[str] = attrs.field(kw_only=True, default=(), converter=tuple[str, ...])

    def __attrs_post_init__(self) -> None:
        if self.column and (lacking := [table.name for table in self.tables if self.column not in table.by_name]):
            raise ValueError(f"{' and '.join(lacking)} has no column {self.column}")
