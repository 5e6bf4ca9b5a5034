from pdci._store import Store
from pdci._types import Ids

class Subset:
    @staticmethod
    def of(store: Store, ids: Ids, listed: bool) -> Subset: ...
