from pdci._base.types import Array, Floats
from pdci._ladder.ladder import Ladder

class Replay:
    def __init__(self, ladder: Ladder) -> None: ...
    def heads(self, queries: Array) -> Array: ...
    def run(
        self,
        queries: Array,
        slots: Array,
        distances: Floats,
        counted: Array,
        ks: Array,
        slacks: Array,
        spread: Array,
    ) -> tuple[Array, Array, Array]: ...
