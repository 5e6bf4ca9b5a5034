from typing import Any, final

from pdci._base.checks import Stop
from pdci._base.explanation import Explanation
from pdci._base.types import Array, Floats, Ids
from pdci._search.dci.compiled import Indices
from pdci._search.ladder.compiled import Ladder
from pdci._search.links.compiled import Graph
from pdci._search.vectors.compiled import Store, Subset

@final
class Plan:
    k: int
    reason: Any
    is_approximate: bool
    def __init__(
        self,
        k: int,
        *,
        links: Any = None,
        allow: Subset | None = None,
        depth: int = 0,
        allowed_links: Any = None,
        codes: Any = None,
        budget: Stop | None = None,
        route: str | None = None,
        reason: Any = None,
    ) -> None: ...
    def under(self, allow: Subset) -> Plan: ...
    def for_one_more(self) -> Plan: ...

@final
class Searcher:
    def __init__(
        self, store: Store, ladder: Ladder | None, T: Indices | None, links: Graph | None
    ) -> None: ...
    def nearest(
        self, plan: Plan, queries: Array, distances: Floats, ids: Ids, stop: Array
    ) -> None: ...
    def neighbours(self, plan: Plan, slots: Array, visits: Array) -> tuple[Floats, Ids]: ...
    def within(
        self, plan: Plan, queries: Array, radii: Floats, stop: Array
    ) -> tuple[list[Floats], list[Ids]]: ...
    def candidates(self, plan: Plan, query: Array) -> list[Ids]: ...
    def cost(self, query: Array, k: int, is_batch: bool) -> float: ...
    def explain(self, plan: Plan, query: Array) -> Explanation: ...

def quick_query(idle: list[Searcher], query: object, plan: Plan) -> tuple[Floats, Ids] | None: ...
def force_exact_route(name: str | None) -> str | None: ...
