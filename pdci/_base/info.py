"""What `info` returns."""

import dataclasses

from pdci._base.types import StorageType


@dataclasses.dataclass(frozen=True, kw_only=True)
class Info:
    """A description of an index at one moment, from `index.info()`.

    Attributes:
        count: The number of points.
        dim: The number of coordinates of a point.
        metric: "euclidean", "cosine" or "inner_product".
        dtype: The type in which vectors are stored; None until the first points decide it.
        m: The paper's number of simple indices in a composite index.
        L: The paper's number of composite indices.
        has_text_ids: Whether the ids are text, rather than integers.
        columns: The coordinates' names, if the first points came from a table that had some.
        is_prepared: Whether `prepare` has been called since the index was made or cleared.
        has_links: Whether it has the graph of links between near points that `prepare` builds.
            A prepared index goes without if it is small, or if the graph would be no faster.
            Without links, a query with `recall` is answered exactly.
        is_learning: Whether it learns from its queries, after `prepare(learn=True)`. It audits
            them only while it has links.
        audits: How many queries it has also answered exactly, to learn from. Each shard counts its
            own.
        audited_recall: The mean recall that the latest 1,000 of those got; None before the first.
        nbytes: The memory that the vectors, ids and search structures take. Vectors that stay in
            a folder are not counted.
        folder: Where it lives, if `pdci.open` made it.

    Example:
        >>> index = pdci.PrioritizedDCI(2)
        >>> ids = index.add([[0, 0], [3, 4]], ["home", "work"])
        >>> index.info().count, index.info().has_text_ids
        (2, True)
    """

    __module__ = "pdci"

    count: int
    dim: int
    metric: str
    dtype: StorageType | None
    m: int
    L: int
    has_text_ids: bool
    columns: tuple[str, ...] | None
    is_prepared: bool
    has_links: bool = False
    is_learning: bool
    audits: int = 0
    audited_recall: float | None = None
    nbytes: int
    folder: str | None = None
