"""What torchtrack raises, and warns of, when the fault lies in its input."""

__all__ = ["InputError", "InputWarning"]


class InputError(ValueError):
    """A file, a setting or an argument cannot be used. The message names it and the cause."""


class InputWarning(UserWarning):
    """Part of the input was unusable and has been left out. The rest is processed."""
