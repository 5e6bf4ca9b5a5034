from typing import final

from pdci._base.types import Array
from pdci._engine.calibration.truth import Truth
from pdci._search.structures import Structures

@final
class Replay:
    def __init__(
        self, structures: Structures, ratios: Array, limits: Array, truth: Truth
    ) -> None: ...
    def taus(self, distances: Array) -> Array: ...
    def run(self, *, to_the_end: bool) -> tuple[Array, Array, Array]: ...
