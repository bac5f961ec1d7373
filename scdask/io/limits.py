"""The largest inputs that are read."""

MAX_PERIODS = 5_000_000
"""The longest calendar: nine years of minutes."""
MAX_SHEET_ROWS = 2**20
"""The most rows of a sheet, as in Excel."""
MAX_LINE_BYTES = 64 * 2**20
"""The longest line of a text file: a wide table of several million units."""
