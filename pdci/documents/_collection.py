"""The public methods."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from sqlite3 import Connection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdci._base import checks
from pdci.documents import _arguments, _conditions, _copies, _database, _tables
from pdci.documents._conditions import Condition
from pdci.documents._ranking import Hit as Hit
from pdci.documents._ranking import Search
from pdci.documents._rows import Row, metadata_of
from pdci.documents._store import Change, Store, View


class Document(NamedTuple):
    """A stored document."""

    id: str
    text: str | None
    metadata: dict[str, Any]
    vector: NDArray[Any]


class Collection:
    """Documents in a folder, each with an id, a vector, a text and metadata. `open` makes one.

    Threads may share it, and it is a context manager that closes itself. An update happens whole
    or not at all, and once it has returned it survives a power cut.
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    def upsert(
        self,
        ids: Iterable[str],
        vectors: ArrayLike,
        texts: Iterable[str | None] | None = None,
        metadata: Iterable[Mapping[str, Any] | None] | None = None,
        *,
        replacing: Mapping[str, Any] | None = None,
    ) -> None:
        """Add documents. One whose id is taken replaces the old one whole.

        Each call waits for the disk, so pass thousands of documents at a time if you have them.

        Args:
            ids: A string for each document.
            vectors: An array of shape (n, dim).
            texts: A string for each document. Without one, its text is None.
            metadata: A dict for each document, of anything that JSON can hold.
            replacing: A condition, as `search` takes for `where`. The documents that meet it are
                deleted in the same step, such as the old passages of a file that has changed.

        Raises:
            ValueError: An id is repeated, the lengths differ, a vector is not valid, or JSON
                cannot hold a value. As after any error, nothing has changed.
            TypeError: An argument is of the wrong type.
            OSError: The disk is full or has failed, or the collection is read-only.

        Example:
            >>> with pdci.documents.open("upserted") as notes:
            ...     notes.upsert(["a"], [[1, 0]], ["Tea"], [{"year": 2024}])
            ...     len(notes)
            1
        """
        batch = _arguments.batch(ids, vectors, texts, metadata)
        condition = _to_delete(replacing, "replacing")

        def decide(connection: Connection, view: View) -> Change:
            if condition is None:
                return Change(upserted=batch)
            return Change(view.matches.numbers(connection, condition), batch)

        self._store.change(decide)

    def update(self, ids: Iterable[str], metadata: Iterable[Mapping[str, Any] | None]) -> None:
        """Change documents' metadata. Their texts, vectors and other fields stay.

        Args:
            ids: Of documents that exist.
            metadata: A dict for each. A top-level field in it replaces the document's own, and one
                that is None removes it.

        Raises:
            KeyError: An id is unknown. As after any error, nothing has changed.

        Example:
            >>> with pdci.documents.open("updated") as notes:
            ...     notes.upsert(["a"], [[1, 0]], metadata=[{"draft": True, "year": 2024}])
            ...     notes.update(["a"], [{"draft": None, "by": "Ada"}])
            ...     notes.get(["a"])[0].metadata
            {'year': 2024, 'by': 'Ada'}
        """
        wanted = _arguments.distinct_ids(ids)
        changes = _arguments.fields(metadata, len(wanted), is_single=isinstance(ids, str))

        def decide(connection: Connection, view: View) -> Change:
            found = _documents(view, _with_ids(connection, wanted))
            for id in set(wanted).difference(document.id for document in found):
                raise KeyError(f"ids: there is no document {id!r}")
            merged = [_merged(it.metadata, own) for it, own in zip(found, changes, strict=True)]
            vectors = [document.vector for document in found]
            texts = [document.text for document in found]
            return Change(upserted=_arguments.batch(wanted, vectors, texts, merged))

        self._store.change(decide)

    def search(
        self,
        vector: ArrayLike | None = None,
        k: int = 10,
        where: Mapping[str, Any] | None = None,
        keywords: str | Sequence[str] | None = None,
        recall: float | None = None,
    ) -> Any:
        """Find the k best documents for a vector, for keywords, or for both.

        Args:
            vector: One query vector, or a batch of shape (n, dim).
            k: The number of hits. There are fewer only if fewer documents match.
            where: Search only the documents whose metadata meets this condition, such as
                `{"lang": "en", "year": {"$gte": 2020}}`. The operators are `$eq`, `$ne`, `$gt`,
                `$gte`, `$lt`, `$lte`, `$in`, `$nin`, `$contains`, `$not_contains`, `$exists`,
                `$and` and `$or`. "owner.team" names a nested field.
            keywords: Plain text, any of whose words may match. Alone, it ranks by BM25. With a
                vector, the two rankings are fused by reciprocal rank. A batch may have a list.
            recall: As for an index's `query`. Without it, or before `prepare`, the nearest vectors
                are found exactly.

        Returns:
            A list of `Hit`, best first; for a batch, such a list for each vector.

        Raises:
            ValueError: There is neither a vector nor keywords, or an argument is not valid.

        Example:
            >>> with pdci.documents.open("searched") as notes:
            ...     notes.upsert(["a", "b"], [[1, 0], [0, 1]], metadata=[{"n": 1}, {"n": 2}])
            ...     notes.search([1, 0], where={"n": {"$gt": 1}})
            [Hit(id='b', text=None, metadata={'n': 2}, distance=1.0, score=-1.0)]
        """
        if vector is None and keywords is None:
            raise ValueError("search needs a vector, keywords, or both")
        k = checks.whole_number(k, "k")
        condition = _conditions.parse(where)
        if recall is not None:  # this search may ask no index, which would check it
            checks.recall_target(recall)
        shape: tuple[int, ...] = ()
        if vector is not None:
            vector, shape = _arguments.with_shape(vector, "vector")
        is_batch = _arguments.is_batch(shape)
        count = shape[0] if is_batch else 1
        if keywords is not None:
            keywords = _arguments.keywords(keywords, count, is_batch=is_batch)
        hits = Search(self._store, count, vector, keywords, k, condition, recall).hits()
        return hits if is_batch else hits[0]

    def get(
        self,
        ids: Iterable[str] | None = None,
        *,
        where: Mapping[str, Any] | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[Document]:
        """Fetch documents by their ids, or by a condition, or a page of them all.

        To go through a large collection, iterate over it, which gives the ids in constant memory.

        Args:
            ids: Those that do not exist are ignored. By default it is all of them.
            where: As for `search`.
            limit: The most to return.
            offset: How many to pass over first.

        Returns:
            The documents, in the order of `ids`, or else of their ids' code points.

        Example:
            >>> with pdci.documents.open("fetched") as notes:
            ...     notes.upsert(["a"], [[1.0, 0.0]], ["Tea"])
            ...     notes.get(["b", "a"])
            [Document(id='a', text='Tea', metadata={}, vector=array([1., 0.]))]
        """
        wanted = None if ids is None else _arguments.id_list(ids)
        condition = _conditions.parse(where)
        most = sys.maxsize if limit is None else checks.whole_number(limit, "limit", 0)
        first = checks.whole_number(offset, "offset", 0)

        def read(connection: Connection, view: View) -> list[Document]:
            if wanted is not None:
                rows = _with_ids(connection, wanted)
                if condition is not None:
                    rows = _conditions.meeting(rows, condition)
                return _documents(view, rows[first : first + most])
            if condition is None:
                numbers = _tables.page(connection, most, first)
            else:
                numbers = view.matches.in_order_of_id(connection, condition)[first : first + most]
            rows = _tables.all_by_number(connection, numbers.tolist(), view.state.revision)
            return _documents(view, rows)

        return self._store.read(read)

    def delete(
        self, ids: Iterable[str] | None = None, where: Mapping[str, Any] | None = None
    ) -> int:
        """Delete the documents that have these ids, or meet a condition, or do both.

        Args:
            ids: Those that do not exist are ignored.
            where: As for `search`.

        Returns:
            How many were deleted.

        Raises:
            ValueError: Neither argument was given, or `where` is empty or not valid.

        Example:
            >>> with pdci.documents.open("deleted") as notes:
            ...     notes.upsert(["a"], [[1, 0]])
            ...     notes.delete(["a", "b"])
            1
        """
        condition = _to_delete(where, "where")
        wanted = None if ids is None else _arguments.id_list(ids)
        if condition is None and wanted is None:
            raise ValueError("delete needs ids, where, or both")

        def decide(connection: Connection, view: View) -> Change:
            if condition is None:
                return Change(_tables.with_ids(connection, wanted or []))
            numbers = view.matches.numbers(connection, condition)
            if wanted is None:
                return Change(numbers)
            return Change(np.intersect1d(numbers, _tables.with_ids(connection, wanted)))

        return self._store.change(decide)

    def count(self, where: Mapping[str, Any] | None = None) -> int:
        """Count the documents, or those that meet a condition as for `search`.

        Example:
            >>> with pdci.documents.open("counted") as notes:
            ...     notes.upsert(["a"], [[1, 0]], metadata=[{"tags": ["tea", "milk"]}])
            ...     notes.count({"tags": "tea"})
            1
        """
        condition = _conditions.parse(where)
        if condition is None:
            return self._store.read(lambda connection, view: view.state.size)
        return len(
            self._store.read(lambda connection, view: view.matches.numbers(connection, condition))
        )

    def prepare(
        self, workers: int = 1, *, learn: bool | None = None, progress: bool = False
    ) -> None:
        """Make searches with `recall` faster than exact ones, as an index's `prepare` does.

        It takes the same arguments. Searches go on meanwhile, and updates wait. Call it again after
        you upgrade pdci.

        Example:
            >>> with pdci.documents.open("prepared", dim=2) as notes:
            ...     notes.prepare(workers=-1)
        """
        self._store.prepare(workers, learn, progress)

    def backup(self, folder: str | os.PathLike[str]) -> None:
        """Write a copy of the collection, as it is at one moment, while searches and updates go on.

        A reader or the writer may call it. The copy is a closed collection, and holds nothing that
        was deleted. Each row and vector is checked on the way.

        Args:
            folder: It must be empty or not yet exist.

        Raises:
            FileExistsError: The folder is not empty.
            OSError: The disk is full or has failed. After any error, no copy is left.
            pdci.IndexFileError: The collection is damaged.

        Example:
            >>> with pdci.documents.open("live") as notes:
            ...     notes.upsert(["a"], [[1, 0]])
            ...     notes.backup("copy")
            >>> len(pdci.documents.open("copy", readonly=True))
            1
        """
        self._store.check_not_moved()
        target = Path(os.fsdecode(folder)).resolve()
        if target.is_relative_to(self._store.folder / _database.INDEX):
            raise ValueError(f"{target} is inside the collection's index; name another folder")
        _copies.back_up(self._store.folder, target)

    def close(self) -> None:
        """Let another writer in, and free the memory. Any other call is then a ValueError.

        Example:
            >>> pdci.documents.open("shut").close()
        """
        self._store.close()

    @property
    def dim(self) -> int | None:
        """The length of a vector; None until the first vectors decide it."""
        return self._store.read(lambda connection, view: view.state.dim)

    @property
    def metric(self) -> str:
        """One of "cosine", "euclidean" and "inner_product"."""
        return str(self._store.settings["metric"])

    def __len__(self) -> int:
        return self.count()

    def __contains__(self, id: object) -> bool:
        is_text = isinstance(id, str) and id.encode(errors="replace").decode() == id
        return is_text and bool(self._store.read(lambda it, view: _tables.by_id(it, [str(id)])))

    def __iter__(self) -> Iterator[str]:
        """Give the ids in order. Each that exists all the while comes once, whatever is updated."""
        first = ""
        while True:
            ids = self._store.read(lambda connection, view: _tables.ids_from(connection, first))  # noqa: B023
            if not ids:
                return
            yield from ids
            first = ids[-1] + "\0"

    def __enter__(self) -> Collection:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        closed = "closed " if self._store.is_closed else ""
        return f"<{closed}pdci collection in {str(self._store.folder)!r}>"


def _to_delete(where: Any, name: str) -> Condition | None:
    condition = _conditions.parse(where, name)
    if condition is None and where is not None:
        raise ValueError(f"{name} is empty, and so would match every document")
    return condition


def _with_ids(connection: Connection, ids: list[str]) -> list[Row]:
    by_id = {row.id: row for row in _tables.by_id(connection, ids)}
    return [by_id[id] for id in ids if id in by_id]


def _documents(view: View, rows: list[Row]) -> list[Document]:
    if view.index is None or not rows:
        return []
    vectors = view.index[[row.number for row in rows]]
    parts = zip(rows, metadata_of(rows), vectors, strict=True)
    return [Document(row.id, row.text, metadata, vector) for row, metadata, vector in parts]


def _merged(old: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A stored None stays, unless the changes name it."""
    return {name: it for name, it in (old | changes).items() if changes.get(name, 0) is not None}


def open(
    folder: str | os.PathLike[str],
    dim: int | None = None,
    *,
    readonly: bool = False,
    timeout: float = 0,
    **settings: Any,
) -> Collection:
    """Open the collection in a folder, or create one there.

    One process may write, and any number may read. A reader always sees the latest update.

    Args:
        folder: To create a collection, it must be empty or not yet exist.
        dim: The length of a vector. By default, a new collection takes that of its first vectors.
        readonly: Only read.
        timeout: How many seconds to wait for another writer to close. It may be `math.inf`.
        **settings: As for `pdci.open`, except that a new collection's `metric` is "cosine" by
            default. If the collection exists, they must agree with it.

    Returns:
        The collection. Close it, or use it in a `with` block.

    Raises:
        BlockingIOError: Another writer still has it open after `timeout`.
        FileNotFoundError: `readonly` is set, and there is no collection.
        ValueError: A setting is not valid, or does not agree with the collection.
        pdci.IndexFileError: The folder holds something else, is damaged, has files that do not
            belong together, or needs a newer pdci.

    Example:
        >>> with pdci.documents.open("notes", dim=384) as notes:
        ...     notes.metric
        'cosine'
    """
    is_reader = checks.flag(readonly, "readonly")
    seconds = checks.non_negative(timeout, "timeout")
    path = Path(os.fsdecode(folder)).resolve()
    return Collection(Store(path, dim, readonly=is_reader, timeout=seconds, **settings))
