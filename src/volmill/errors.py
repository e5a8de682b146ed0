"""The errors and warnings that volmill raises on purpose."""


class VolmillError(Exception):
    """Base of every deliberate error. Its message is one line that names the cause."""


class InputError(VolmillError, ValueError):
    """A file, setting or argument is wrong; nothing was written."""


class UnsupportedContractError(InputError):
    """The chosen model or engine cannot price a contract."""


class FitError(VolmillError):
    """A model could not be fitted to a market."""


class StoreError(VolmillError):
    """A run is missing or damaged, or could not be written."""


class VolmillWarning(UserWarning):
    """A result stands, but the user should know something about it."""


class UnusableStart(FitError):
    """A warm start cannot lead to what a cold fit gives. The stage then fits from cold."""
