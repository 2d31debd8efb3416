"""The error that every refusal raises."""


class InputError(ValueError):
    """Data, a file or an option that cannot be used. The message names the cause."""
