from pdci._base.types import Ids
from pdci._storage.store import Store

class Subset:
    @staticmethod
    def of(store: Store, ids: Ids, listed: bool) -> Subset: ...
