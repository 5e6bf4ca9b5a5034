"""All that a query reads, and who may change each part of it.

`Local` owns one `State`. The fields of a state never change, but some of the objects in them do:

    what                         who changes it                   under which side of the lock
    which state is current       an update, by replacing it       updating, and then publishing
                                 a query, to add a missing part   reading, and then building
    the store, ladder, links     a patch                          updating, and then publishing
      and simple indices
    rows that the store shares   a replacement, where no query    updating; publishing to move
      with its successor           looks                            what queries read
    the links' log of changes    an update                        updating; no query reads it
    names                        an update, where no query looks  updating
    calibration.changes, and     an update                        updating; a query reads them only
      each audit's wear                                             while it is building
    calibration.learner          any query                        reading; see learning.py
    plans, curves, subsets and   any query                        reading; these are caches, and
      idle searchers                                              a race only repeats some work

Queries share `reading`. Updates take turns at `updating`, beside queries. `publishing` shuts
queries out, and waits for any that is `building`. _base/runtime/lock.pyx has the other rules.
"""

import dataclasses
import functools
from typing import Any
from weakref import WeakKeyDictionary

from pdci._base.backend.settings import Columns, Settings
from pdci._base.errors import IndexFileError
from pdci._base.tuning import Tuning
from pdci._base.types import Array, Ids, StorageType
from pdci._engine.calibration.calibration import Calibration
from pdci._search.structures import Structures
from pdci._search.vectors.compiled import CompactNames, Store


@dataclasses.dataclass(frozen=True)
class State:
    settings: Settings
    tuning: Tuning
    structures: Structures
    columns: Columns | None = None
    names: CompactNames | None = None
    calibration: Calibration = dataclasses.field(default_factory=Calibration)
    is_prepared: bool = False
    unlinked_count: int = 0  # the points, when links last proved useless or did not fit
    # By lasting filter: those that queries exclude, and those that they allow. See subsets.py.
    # They serve one store and its successors.
    kept_subsets: tuple[Any, Any] = dataclasses.field(
        default_factory=lambda: (WeakKeyDictionary(), WeakKeyDictionary())
    )
    verify_mapped: Any = None  # a cached check of its vectors, while they are a mapped file's

    @staticmethod
    def empty(settings: Settings, tuning: Tuning) -> "State":
        store = Store(settings.dim, settings.metric, settings.fixed_dtype)
        return State(settings, tuning, Structures(store))

    @functools.cached_property
    def store(self) -> Store:
        return self.structures.store

    @functools.cached_property
    def bare(self) -> "State":
        """The same points, with nothing built over them."""
        return self.over(Structures(self.store))

    def over(self, structures: Structures) -> "State":
        """With structures that have been built anew, on which the old calibration says nothing."""
        calibration = self.calibration.without_samples()
        return dataclasses.replace(self, structures=structures, calibration=calibration)

    @property
    def count(self) -> int:
        return self.store.count

    @property
    def next_id(self) -> int:
        return self.store.next_id

    @property
    def dtype(self) -> StorageType | None:
        return self.store.dtype

    def ids(self) -> Ids:
        return self.store.id_view()[: self.count].copy()

    def has(self, ids: Ids) -> Array:
        return self.store.has(ids)

    def vectors(self, ids: Ids) -> Array:
        rows = self.store.rows(self.store.slots(ids))
        self.check_rows()
        return rows

    def check_rows(self) -> None:
        """Searches cannot raise, so this follows each: it raises if one has met a damaged row."""
        file = self.store.file
        if file is not None:
            file.check()

    def verify(self) -> None:
        if self.verify_mapped is not None:
            self.verify_mapped.cache_clear()
            self.verify_mapped()
        file = self.store.file
        if file is not None:
            places = self.store.place_view()
            self.store.rows((~file.are_whole(places)).nonzero()[0][:1])  # which notes the damage
            file.check()
        try:
            self.structures.check()
        except (AssertionError, ValueError) as error:
            cause = "the search structures do not agree with the stored vectors"
            raise IndexFileError(f"the index is damaged: {cause}") from error
