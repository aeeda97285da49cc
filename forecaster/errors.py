"""The one exception that means "the user can fix this"."""


class InputError(ValueError):
    """A bad file, option, parameter or server. The message names the cause; the command line prints it as one line."""
