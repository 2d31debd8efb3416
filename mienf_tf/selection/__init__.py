"""Folds, the yardstick, and a search loop that knows no family by name."""
