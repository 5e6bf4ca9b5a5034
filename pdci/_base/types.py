"""Types that many modules share."""

from collections.abc import Iterable
from typing import Any, NamedTuple, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ids = NDArray[np.int64]
IdsLike = ArrayLike | Iterable[SupportsIndex]
StorageType = np.dtype[Any]


class Slack(NamedTuple):
    """How far a search goes beyond what its bounds prove: see _ladder/search.pyx."""

    points: float
    leaves: float


NO_SLACK = Slack(0.0, 0.0)
