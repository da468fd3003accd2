"""The day-ahead margin assurance payment (DAMAP)."""

from trueup import Plugin
from trueup_nyiso.damap import derates, eligibility, margins
from trueup_nyiso.damap.rule import damap, legacy
from trueup_nyiso.damap.storage import esr

__all__ = ["damap", "derates", "eligibility", "esr", "legacy", "margins", "plugin"]

plugin = Plugin(api=1, variants=[legacy, esr])
