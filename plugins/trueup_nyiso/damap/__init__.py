"""The day-ahead margin assurance payment (DAMAP)."""

from trueup.plugin import Plugin
from trueup_nyiso.damap.rule import damap, legacy
from trueup_nyiso.damap.storage import esr

__all__ = ["damap", "esr", "legacy", "plugin"]

plugin = Plugin(api=1, variants=[legacy, esr])
