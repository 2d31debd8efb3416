"""How much data an estimate takes."""

FOLDS = 5
# Each fold needs a few rows.
MIN_ROWS = 20
MIN_GROUPS = 5
MAX_ROWS = 1_000_000_000
# A 256 × 256 colour image fits.
MAX_COLUMNS = 200_000
# Of a label that is predicted, or whose classes each get a mixture part. An input may have more.
MAX_CLASSES = 2_000
# The table of all pairs grows with the square of this.
MAX_PAIRWISE_COLUMNS = 3_000

# Models are fitted on a sample of at most so many rows and values, and then read all rows.
FIT_ROWS = 50_000
FIT_VALUES = 50_000_000
MIN_FIT_ROWS = 2_000
# Under a time limit the sample shrinks, down to so many rows, to what a first fit can read in time.
HURRIED_ROWS, VALUES_A_SECOND = 500, 1_000_000
# A side with more columns is also offered to encoders, and its densities read no ties.
WIDE_COLUMNS = 64
# So many columns stand for a side or a table when its rows' order and groups are judged.
PROBED_COLUMNS = 32

# Packed data may unpack to this many times its size, and so many bytes more.
MAX_PACKING, UNPACKED_ALLOWANCE = 100, 256 * 2**20
# The widest table that is allowed fits in a line of this many characters.
MAX_LINE = 16 * 2**20
