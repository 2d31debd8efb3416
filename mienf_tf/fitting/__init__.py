"""Closed-form starts, training, and the choice among candidate models."""
