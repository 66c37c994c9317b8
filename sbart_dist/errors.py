"""Errors that the user can mend. The command line prints them without a traceback."""


class InputError(ValueError):
    """A setting, table or store cannot be used as given. The message names the cause."""
