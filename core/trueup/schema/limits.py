"""How large an input may be. Each limit is far above real use, and passing it is a clear error."""

MAGNITUDE = 10**12
"""Every number is smaller than this, so that its millionths fit 64 bits."""

FIRST_YEAR = 1970
LAST_YEAR = 2099

LINE_BYTES = 100_000
NAME_LENGTH = 500
COLUMNS = 1_000
ROWS_ABOVE_HEADER = 200

ZIP_DEPTH = 3
ZIP_MEMBERS = 100_000
ZIP_BYTES = 64 * 2**30
"""What one zip, with those inside it, may expand to."""
ZIP_RATIO = 300
"""How many times its own size a zip may expand to, once past `ZIP_RATIO_FROM_BYTES`."""
ZIP_RATIO_FROM_BYTES = 32 * 2**20
IN_MEMORY_BYTES = 2**30
"""The size of a file that must be held whole: one of NYISO's, a workbook, or a zip or Parquet file in a zip."""
SHEET_CELLS = 50_000_000
SCATTERED_RATIO = 100
"""How many cells the rows and columns in use may span for each that is filled, once past `SCATTERED_FROM_CELLS`."""
SCATTERED_FROM_CELLS = 5_000_000

TARIFF_BYTES = 2**20
EXTENDS_DEPTH = 20
CHAINED_STEPS = 100_000
"""Calls of steps in plain Python, each inside the one before."""
