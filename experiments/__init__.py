"""Benchmarks and the paper's experiments, as absl binaries."""
