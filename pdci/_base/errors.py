"""The package's own exceptions."""


class IndexFileError(ValueError):
    """A file is not a pdci index, is damaged, or needs a newer release. It is a `ValueError`.

    Example:
        >>> numpy.save("points.npy", numpy.zeros((3, 2)))
        >>> pdci.load("points.npy")
        Traceback (most recent call last):
        pdci.IndexFileError: cannot load points.npy: ...
    """

    __module__ = "pdci"
