"""The backend of `pdci.reference.PrioritizedDCI`: dictionaries, and the paper's own functions.

A recall target gets the exact answer, `workers` is ignored, and there are no locks.
"""

import contextlib
import copy
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pdci._base.arithmetic import unit
from pdci._base.backend import admission, protocol
from pdci._base.backend.neighbours import by_nearest
from pdci._base.backend.settings import Columns, Settings
from pdci._base.backend.values import Add, Clear, Prepare, Remove, Request, Update
from pdci._base.errors import IndexFileError
from pdci._base.explanation import Explanation
from pdci._base.filters import Where
from pdci._base.info import Info
from pdci._base.names import Names, PlainNames
from pdci._base.types import Array, Floats, Ids, StorageType

_Neighbours = list[tuple[float, int]]
_SETTINGS_KEYS = ("_dim", "_metric", "_fixed_dtype", "_seed", "_directions")  # in a pickle
_PAPER = "The query gave k0 or k1, so it ran the paper's Algorithm 2."
_EXACT = (
    "The search was exact because the reference has no faster one; pdci.PrioritizedDCI gives the "
    "same answer far sooner."
)


class Paper(NamedTuple):
    """The functions of reference.py, which hands them over."""

    construct: Callable[..., Any]
    insert: Callable[..., None]
    delete: Callable[..., None]
    budgeted_query: Callable[..., Any]
    closest: Callable[..., _Neighbours]
    exact_query: Callable[..., tuple[_Neighbours, int]]


class Plain:
    """The reference's points and simple indices. With no locks, it serves as its own state."""

    reading = long_reading = contextlib.nullcontext()

    def __init__(self, paper: Paper, settings: Settings) -> None:
        self._paper = paper
        self.settings = settings
        self._clear()

    def _clear(self) -> None:
        self._stored: dict[int, Array] = {}  # as they were given
        self._D: dict[int, Floats] = {}  # as they are searched
        self._T = self._paper.construct(self._D, self.settings.directions)
        self.dtype: StorageType | None = self.settings.fixed_dtype
        self.names: Names | None = None
        self.columns: Columns | None = None
        self.next_id = 0
        self._is_prepared = False
        self._is_learning = False

    def state(self) -> "Plain":
        return self

    @property
    def count(self) -> int:
        return len(self._D)

    def ids(self) -> Ids:
        return np.array(list(self._D), np.int64)

    def has(self, ids: Ids) -> Array:
        return np.array([i in self._D for i in ids.tolist()], bool)

    def vectors(self, ids: Ids) -> Array:
        rows = [self._stored[i] for i in ids.tolist()]
        return np.array(rows, self.dtype).reshape(-1, self.settings.dim)

    # Updates

    def apply(self, update: Update) -> Array | None:
        """Apply an update. Exact answers meet every target, so nothing needs to be calibrated."""
        if isinstance(update, Add):
            return self._add(update)
        if isinstance(update, Remove):
            numbers = admission.leaving(self, update.ids)
            self._discard(numbers)
            if self.names is not None:
                self.names.forget(numbers)
        elif isinstance(update, Clear):
            self._clear()
        elif isinstance(update, Prepare):
            self._is_prepared = True
            if update.learn is not None:
                self._is_learning = update.learn
        return None

    def _add(self, add: Add) -> Array:
        points: list[Array] = []
        arrivals = admission.admit(self, add, PlainNames, lambda rows, _: points.extend(rows))
        given, numbers, self.dtype, self.names, self.columns = arrivals
        self._discard(numbers[self.has(numbers)])
        for point, i in zip(points, numbers.tolist(), strict=True):
            self._insert(point.astype(self.dtype), i)
        return given

    def _insert(self, point: Array, i: int) -> None:
        self._stored[i] = point
        self._D[i] = self._as_searched(point)
        self._paper.insert(self._D[i], i, self._T, self.settings.directions)
        self.next_id = max(self.next_id, i + 1)

    def _discard(self, ids: Ids) -> None:
        for i in ids.tolist():
            self._paper.delete(self._D.pop(i), i, self._T, self.settings.directions)
            del self._stored[i]

    def _as_searched(self, vector: Array) -> Floats:
        p = vector.astype(np.float64)
        return unit(p) if self.settings.metric == "cosine" else p

    # Queries

    def shortcut(self, *arguments: object) -> None:
        return None

    def nearest(self, request: Request) -> tuple[Floats, Ids]:
        shape = len(request.queries), request.k
        distances = np.full(shape, np.inf)
        ids = np.full(shape, -1, np.int64)
        for row in range(len(request.queries)):
            found, _ = self._search(request, row, request.k)
            for rank, pair in enumerate(found):
                distances[row, rank], ids[row, rank] = pair
        return distances, ids

    def within(self, request: Request) -> tuple[list[Floats], list[Ids]]:
        radii = enumerate(request.radii)
        answers = [self._search(request, row, self.count, radius)[0] for row, radius in radii]
        distances = [np.array([pair[0] for pair in found], np.float64) for found in answers]
        return distances, [np.array([pair[1] for pair in found], np.int64) for found in answers]

    neighbours = by_nearest

    def candidates(self, request: Request) -> list[Ids]:
        q = self._as_searched(request.queries[0])
        u = self.settings.directions
        allowed = self._allowed(request.where(0))
        _, S, _ = self._paper.budgeted_query(
            q, self._D, self._T, u, request.stop, allowed, self.settings.metric
        )
        return [np.array(S_l, np.int64) for S_l in S]

    def explain(self, request: Request) -> Explanation:
        return self._search(request, 0, request.k)[1]

    def _search(
        self, request: Request, row: int, k: int, radius: float = math.inf
    ) -> tuple[_Neighbours, Explanation]:
        q = self._as_searched(request.queries[row])
        allowed = self._allowed(request.where(row))
        u = self.settings.directions
        metric = self.settings.metric
        work: dict[str, Any] = {"algorithm": "exact", "route": "walk", "reason": _EXACT}
        if metric == "inner_product":  # gaps say nothing of it, so scan
            found = self._paper.closest(q, self._D, allowed, metric)
            work["route"] = "full scan"
        elif request.stop.has_budget:
            found, _, visits = self._paper.budgeted_query(
                q, self._D, self._T, u, request.stop, allowed, metric
            )
            work.update(algorithm="paper", reason=_PAPER, visits=visits, candidates=len(found))
        else:
            found, work["visits"] = self._paper.exact_query(
                q, self._D, self._T, u, k, radius, allowed, metric
            )
        nearest = [pair for pair in found[:k] if pair[0] <= radius]
        return nearest, Explanation(rows_read=len(found), **work)

    def _allowed(self, where: Where) -> set[int]:
        allowed = set(self._D)
        if where.allow is not None:
            allowed &= set(admission.listed(self, where.allow, "allow").tolist())
        if where.exclude is not None:
            allowed -= set(admission.listed(self, where.exclude, "exclude").tolist())
        return allowed

    # The whole index

    def info(self) -> Info:
        nbytes = sum(vector.nbytes for vector in (*self._stored.values(), *self._D.values()))
        return protocol.describe(
            self, nbytes=nbytes, is_prepared=self._is_prepared, is_learning=self._is_learning
        )

    def verify(self) -> None:
        D = {i: self._as_searched(point) for i, point in self._stored.items()}
        if self._paper.construct(D, self.settings.directions) != self._T:
            raise IndexFileError("the index is damaged: its lists do not agree with its vectors")

    def for_pickle(self) -> dict[str, Any]:
        """Give a pickle's contents, under the keys that the first releases wrote."""
        return {
            **dict(zip(_SETTINGS_KEYS, self.settings, strict=True)),
            "_stored": self._stored,
            "_dtype": self.dtype,
            "_largest_id": self.next_id - 1,
            # A shallow copy of the index must share nothing that changes.
            "_names": copy.deepcopy(self.names),
            "_frame_columns": self.columns and self.columns.names,
            "_is_prepared": self._is_prepared,
            "_is_learning": self._is_learning,
        }

    @staticmethod
    def restored(paper: Paper, state: dict[str, Any]) -> "Plain":
        """Read a pickle's contents, and make the simple indices again."""
        plain = Plain(paper, Settings(*(state[key] for key in _SETTINGS_KEYS)))
        for i, point in state["_stored"].items():
            plain._insert(point, i)
        plain.dtype = state["_dtype"]
        plain.next_id = state["_largest_id"] + 1
        plain._is_prepared = state.get("_is_prepared", False)
        plain._is_learning = state.get("_is_learning", False)
        if plain.next_id:  # or else a first add that failed may have left some names
            plain.names = state.get("_names")
        plain.columns = Columns.of_saved(None, state.get("_frame_columns"))
        return plain
