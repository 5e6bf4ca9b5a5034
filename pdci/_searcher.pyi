from pdci._bounds.ladder import Ladder
from pdci._checks import Stop
from pdci._core import Indices
from pdci._interface import Explanation
from pdci._store import Store
from pdci._subset import Subset
from pdci._types import Array, Doubt, Floats, Ids

class Plan:
    def __init__(
        self,
        k: int | None = None,
        *,
        radius: float = ...,
        doubt: Doubt = ...,
        allow: Subset | None = None,
        budget: Stop | None = None,
        route: str | None = None,
    ) -> None: ...

class Searcher:
    def __init__(self, store: Store, ladder: Ladder | None, T: Indices | None) -> None: ...
    def nearest(
        self, plan: Plan, queries: Array, distances: Floats, ids: Ids, stop: Array
    ) -> None: ...
    def within(self, plan: Plan, query: Array) -> tuple[Floats, Ids]: ...
    def candidates(self, plan: Plan, query: Array) -> list[Ids]: ...
    def explain(self, plan: Plan, query: Array) -> Explanation: ...

def quick_query(
    idle: list[Searcher], query: object, k: int, doubt: Doubt
) -> tuple[Floats, Ids] | None: ...
