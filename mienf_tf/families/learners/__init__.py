"""Learners that fit one function on each fold, for the families that predict or contrast."""
