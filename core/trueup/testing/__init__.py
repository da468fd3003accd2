"""For plugin authors: cases kept as data, tables written inline, and a conformance check."""

from trueup.testing.cases import Case, each_case, load_cases, table
from trueup.testing.conformance import check_plugin

__all__ = ["Case", "check_plugin", "each_case", "load_cases", "table"]
