"""How much data an estimate takes."""

# Five folds need a few rows each.
MIN_ROWS = 20
MAX_ROWS = 1_000_000_000
# A 256 × 256 colour image fits.
MAX_COLUMNS = 200_000
MAX_GIVEN_COLUMNS = 64
# Each class gets a mixture part of its own.
MAX_CLASSES = 2_000
# The table of all pairs grows with the square of this.
MAX_PAIRWISE_COLUMNS = 1_000

# Models are fitted on a sample of at most so many rows and values, and then read all rows.
FIT_ROWS = 50_000
FIT_VALUES = 50_000_000
MIN_FIT_ROWS = 2_000
# A side with more columns goes through an encoder.
WIDE_COLUMNS = 64
