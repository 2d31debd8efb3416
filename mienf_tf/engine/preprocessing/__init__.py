"""Columns to design matrices: codes, ties, outliers and marginal maps."""
