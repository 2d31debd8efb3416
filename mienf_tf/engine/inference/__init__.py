"""From arrays of scores to estimates, intervals, bounds and null distributions."""
