from pdci._base.types import Ids, StorageType
from pdci._engine.engine import Caches
from pdci._engine.tuning import Tuning
from pdci._storage.store import Store

class Change:
    added: int
    dropped: int
    count: int
    is_ladder_due: bool
    are_indices_due: bool
    are_links_due: bool
    is_brief: bool
    def __init__(
        self,
        store: Store,
        caches: Caches,
        tuning: Tuning,
        ids: Ids,
        dtype: StorageType | None,
        is_shared: bool,
    ) -> None: ...
