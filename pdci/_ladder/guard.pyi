from pdci._base.types import Array

TRAIT_COUNT: int
OUTCOME_COUNT: int
PLACE_COUNT: int

class Guard:
    def __init__(
        self,
        spread: Array,
        knots: Array,
        caution: Array,
        places: Array,
        place_caution: Array,
        slacks: Array,
        ranges: Array,
    ) -> None: ...
