"""The exception and the warning that etn raises for a user's input."""


class EtnError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class EtnWarning(UserWarning):
    """Input that can be used, but that is probably not what was meant."""
