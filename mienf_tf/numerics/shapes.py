"""The kinds of parametric map that bring one column near a Gaussian."""

import enum


class Shape(enum.IntEnum):
    """What a column looks like. The numbers are stored in saved models."""

    PLAIN = 0
    HEAVY = 1
    ONE_BOUND = 2
    TWO_BOUNDS = 3
    FENCED = 4
