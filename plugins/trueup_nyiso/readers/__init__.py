"""Readers for NYISO's public files and its downloads for participants, as they are downloaded."""

from trueup.plugin import Plugin
from trueup_nyiso.forecast_criteria import CRITERIA
from trueup_nyiso.readers.ancillary import ANCILLARY_READERS
from trueup_nyiso.readers.downloads import DOWNLOAD_READERS
from trueup_nyiso.readers.lbmp import LBMP_READERS
from trueup_nyiso.readers.loads import LOAD_READERS
from trueup_nyiso.tables import LOAD_FORECASTS

plugin = Plugin(
    api=1,
    readers=[*LBMP_READERS, *ANCILLARY_READERS, *LOAD_READERS, *DOWNLOAD_READERS],
    tables=[LOAD_FORECASTS],
    parameters=CRITERIA,
)
