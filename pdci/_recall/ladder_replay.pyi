from pdci._base.types import Array
from pdci._ladder.ladder import Ladder
from pdci._recall.sample import Sample

class Replay:
    def __init__(self, ladder: Ladder) -> None: ...
    def heads(self, queries: Array) -> Array: ...
    def run(
        self, sample: Sample, ks: Array, slacks: Array, spread: Array
    ) -> tuple[Array, Array, Array]: ...
