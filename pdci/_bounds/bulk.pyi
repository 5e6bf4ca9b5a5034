from pdci._bounds.ladder import Ladder
from pdci._types import Array

def fill(ladder: Ladder, slots: Array) -> None: ...
