"""The one error that is the user's to fix."""


class InputError(ValueError):
    """A file, setting or argument that cannot be used. The message names the cause and the remedy."""
