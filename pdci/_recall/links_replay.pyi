from pdci._base.types import Array
from pdci._ladder.ladder import Ladder
from pdci._links.graph import Graph
from pdci._recall.sample import Sample

class Replay:
    def __init__(
        self, graph: Graph, ladder: Ladder, ks: Array, ratios: Array, most_met: int
    ) -> None: ...
    def needs_of(self, sample: Sample, view: int) -> tuple[Array, Array]: ...
    def met(self, sample: Sample) -> Array: ...
