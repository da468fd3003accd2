"""For plugin authors: cases kept as data, tables written inline, one step by itself, and a conformance check.

Start with `cases`, which settles a folder of inputs and checks the amounts. `conformance` checks what every plugin
must do whatever its amounts, and `scaffold` writes the package for `trueup new-plugin`.
"""

from trueup.testing.cases import Case, each_case, load_cases, table
from trueup.testing.conformance import check_plugin
from trueup.testing.one_step import step_value

__all__ = ["Case", "check_plugin", "each_case", "load_cases", "step_value", "table"]
