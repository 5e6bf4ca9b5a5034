from pdci._base.types import Array
from pdci._ladder.ladder import Ladder
from pdci._links.allowed import Allowed
from pdci._links.graph import Graph
from pdci._recall.sample import Sample

def taus(graph: Graph, ladder: Ladder, queries: Array, distances: Array) -> Array: ...

class Replay:
    def __init__(
        self,
        graph: Graph,
        ladder: Ladder,
        ks: Array,
        ratios: Array,
        usual_taus: Array,
        most_met: int,
        allowed: Allowed | None = None,
    ) -> None: ...
    def needs_of(self, sample: Sample, view: int) -> tuple[Array, Array]: ...
    def met(self, sample: Sample) -> Array: ...
