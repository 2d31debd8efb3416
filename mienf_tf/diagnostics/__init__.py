"""Intervals, misfit, warnings and the independence test."""
