"""Data with a known answer, for the benchmarks."""
