"""The error that the command line reports in one line."""


class InputError(ValueError):
    """A flag, file or folder that the user has to put right."""
