"""The errors that a user is meant to read."""


class PeerwattError(Exception):
    """A failure whose message names the cause and, where there is one, the cure."""

    exit_code = 1


class InputError(PeerwattError):
    """A file, flag or message that cannot be used as it is."""

    exit_code = 2
