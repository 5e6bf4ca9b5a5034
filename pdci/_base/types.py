"""Types that many modules share."""

from collections.abc import Iterable
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ids = NDArray[np.int64]
IdsLike = ArrayLike | Iterable[SupportsIndex] | Iterable[str]
StorageType = np.dtype[Any]
