"""k-nearest-neighbour search, built on Prioritized DCI (Li and Malik, 2017).

`PrioritizedDCI` is an index in memory, `load` reads a saved one, and `open` keeps one in a folder.
`pdci.reference` has the paper's algorithm in plain Python, for reading.
"""

import importlib.util as _importlib_util
import sys as _sys
import typing as _typing
import warnings as _warnings

from pdci import reference, theory
from pdci._base.errors import IndexFileError
from pdci._base.explanation import Explanation
from pdci._base.filters import Filter
from pdci._base.info import Info
from pdci._base.measurement import Measurement
from pdci._base.principal import principal_directions

__all__ = [
    "DiskIndex",
    "Explanation",
    "Filter",
    "IndexFileError",
    "Info",
    "Measurement",
    "PrioritizedDCI",
    "kernel",
    "load",
    "principal_directions",
    "reference",
    "theory",
]
__version__ = "0.4.0"

if _typing.TYPE_CHECKING or _importlib_util.find_spec("pdci._search.kernels.dispatch") is not None:
    from pdci._search.kernels.dispatch import kernel
    from pdci.index import DiskIndex, PrioritizedDCI, load
    from pdci.index import open as open  # not in __all__: * would hide the built-in

    # Free-threaded Python has just turned the GIL on, unless it was told not to.
    if not getattr(_sys, "_is_gil_enabled", lambda: True)():
        _warnings.warn(
            "pdci's locks need the GIL, so threads may corrupt an index; "
            "run without PYTHON_GIL=0 or -X gil=0",
            RuntimeWarning,
            stacklevel=2,
        )
else:
    from pdci._base.runtime import unbuilt as index
    from pdci._base.runtime.unbuilt import DiskIndex, PrioritizedDCI, kernel, load
    from pdci._base.runtime.unbuilt import open as open

    index.stand_in()
