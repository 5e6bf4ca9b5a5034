from pdci._base.types import Array
from pdci._ladder.projection import Basis
from pdci._links.layout import Layout

HEAD_SIZE: int
MOST_LINES: int
CODE_NOISE: float
HEAD_STEPS: float

def tail_size(lines: int, has_head: bool) -> int: ...
def matrix_shape(lines: int, has_head: bool, dim: int) -> tuple[int, int]: ...

class Codebook:
    basis: Basis
    layout: Layout
    matrix: Array
    scales: Array
    def __init__(self, basis: Basis, layout: Layout, matrix: Array, scales: Array) -> None: ...
