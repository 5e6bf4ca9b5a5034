"""The package's own exceptions."""


class IndexFileError(ValueError):
    """A file is not a pdci index, is damaged, or needs a newer release."""

    __module__ = "pdci"
