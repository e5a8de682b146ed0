"""The largest inputs that are read. Each is far above real use, and is checked before the work."""

MAX_BYTES = 128 * 2**20
"""This bounds one file, unpacked."""
MAX_ROWS = 2_000_000
MAX_CELLS = 20_000_000
"""This bounds a worksheet or a Parquet file, where few bytes can stand for many cells."""
MAX_QUOTES = 500_000
"""This bounds one market."""
MAX_EXPIRIES = 500
MAX_YEARS = 100.0
MAX_CONTRACTS = 200_000
MOST_BAD_ROWS = 0.25
"""The share of a table's rows that may be left out as bad. Past it, the fault is not theirs."""
SHORTEST_EXPIRY = 60.0 / (365.0 * 86_400.0)
"""A minute, in years. Anything shorter has expired."""
EXPIRY_SLACK = 3
"""Days by which two statements of an expiry may differ, for weekends and time zones."""

HIGHEST_RATE = 3.0
HIGHEST_VOL = 50.0
HIGHEST_UNSTATED_RATE = 1.0
HIGHEST_UNSTATED_VOL = 5.0
"""Above these two, a figure without a unit is more likely per cent than a decimal."""
