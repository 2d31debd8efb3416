"""Folds, held-out scores and the queue of jobs. It knows no family."""
