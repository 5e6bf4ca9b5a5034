"""A LangChain vector store over `pdci.documents`. It needs the `langchain` extra."""

import os
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pdci import documents
from pdci._base.runtime.extras import needing
from pdci.documents import _arguments, _database

with needing("langchain", "pdci.langchain"):
    from langchain_core.documents import Document
    from langchain_core.embeddings import Embeddings
    from langchain_core.vectorstores import VectorStore
    from langchain_core.vectorstores.utils import maximal_marginal_relevance

__all__ = ["PDCIVectorStore"]

_Filter = Mapping[str, Any] | None
# For vectors of length 1, each of these turns the metric's distance into the cosine.
_COSINES: dict[str, Callable[[float], float]] = {
    "cosine": lambda distance: 1 - distance,
    "euclidean": lambda distance: 1 - distance**2 / 2,
    "inner_product": lambda distance: -distance,
}


class PDCIVectorStore(VectorStore):
    """A LangChain vector store. LangChain runs its async methods on threads.

    Searches take `filter`, which is the `where` of `Collection.search`, and `recall`, which is no
    faster than exact search until you call `store.collection.prepare()`. They also take `keywords`,
    for a hybrid search: a text, or True for the query's own. A score is a distance, so lower is
    better. A relevance score is the cosine similarity, or 0 if that is negative; with
    another metric, that holds only for vectors of length 1.

    Args:
        embedding: The model that turns texts into vectors.
        folder: Where the collection is, or is to be. With None it is temporary, and is deleted
            when the store is closed or dropped.
        **settings: As for `pdci.documents.open`, such as `metric`, `dtype` or `readonly`. A new
            collection keeps float32 unless you give a `dtype`.

    Attributes:
        collection: The `pdci.documents.Collection`, for `prepare`, `count`, `get` and `update`.

    Example:
        >>> from langchain_core.embeddings import DeterministicFakeEmbedding
        >>> with pdci.langchain.PDCIVectorStore(DeterministicFakeEmbedding(size=8)) as store:
        ...     ids = store.add_texts(["tea", "milk"], [{"hot": True}, {"hot": False}])
        ...     store.similarity_search("tea", filter={"hot": False})[0].page_content
        ...     round(store.similarity_search_with_score("tea", k=1)[0][1], 6)
        ...     len(store.max_marginal_relevance_search("tea", k=2))
        ...     store.delete(ids[:1]), len(store.get_by_ids(ids))
        'milk'
        0.0
        2
        (True, 1)
    """

    def __init__(
        self, embedding: Embeddings, folder: str | os.PathLike[str] | None = None, **settings: Any
    ) -> None:
        self._embedding = embedding
        if folder is None or not os.path.exists(os.path.join(folder, _database.NAME)):
            settings.setdefault("dtype", "float32")  # as models make them, though lists are wider
        if folder is None:
            folder = tempfile.mkdtemp(prefix="pdci-")
            try:
                self.collection = documents.open(folder, **settings)
            except BaseException:
                shutil.rmtree(folder, ignore_errors=True)
                raise
            self._close: Callable[[], object] = weakref.finalize(
                self, _discard, self.collection, folder, os.getpid()
            )
        else:
            self.collection = documents.open(folder, **settings)
            self._close = self.collection.close

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> "PDCIVectorStore":
        """Make a store and add texts to it. Other arguments go to the constructor."""
        store = cls(embedding, **kwargs)
        try:
            store.add_texts(texts, metadatas, ids=ids)
        except BaseException:
            store.close()
            raise
        return store

    @property
    def embeddings(self) -> Embeddings:
        """The model."""
        return self._embedding

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        """Add or replace texts, and return their ids. A text with no id gets a random one.

        Other arguments, such as the `batch_size` that LangChain's indexing passes, are ignored.
        """
        if isinstance(texts, str) or isinstance(ids, str):
            raise TypeError("texts and ids must be lists of strings, not one string")
        texts = list(texts)
        given = [None] * len(texts) if ids is None else ids
        filled = [str(uuid.uuid4()) if id is None else id for id in given]
        metadata = list(metadatas or []) or None
        # Bad arguments are refused before the model runs, which may be slow or cost money.
        _arguments.batch(filled, np.empty((len(texts), 0)), texts, metadata)
        vectors = self._embedding.embed_documents(texts) if texts else []
        self.collection.upsert(filled, vectors, texts, metadata)
        return filled

    def delete(self, ids: list[str] | None = None, filter: _Filter = None, **kwargs: Any) -> bool:
        """Delete by ids, by a filter, or by both. With neither it is a ValueError."""
        for name in kwargs:
            raise TypeError(f"delete takes ids and filter, but not {name}")
        self.collection.delete(ids, filter)
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """Fetch those of the documents that exist."""
        return [_document(found) for found in self.collection.get(ids)]

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        """Find the k documents that are nearest to a text."""
        return [document for document, _ in self.similarity_search_with_score(query, k, **kwargs)]

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[Document]:
        """Find the k documents that are nearest to a vector."""
        return [_document(hit) for hit in self._search(embedding, k, **kwargs)]

    def similarity_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """Find the k documents that are nearest to a text, each with its distance."""
        hits = self._search(self._embedding.embed_query(query), k, **_for(query, kwargs))
        return [(_document(hit), hit.distance) for hit in hits]

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        """Choose k varied documents from the `fetch_k` that are nearest to a text."""
        return self.max_marginal_relevance_search_by_vector(
            self._embedding.embed_query(query), k, fetch_k, lambda_mult, **_for(query, kwargs)
        )

    def max_marginal_relevance_search_by_vector(
        self,
        embedding: list[float],
        k: int = 4,
        fetch_k: int = 20,
        lambda_mult: float = 0.5,
        **kwargs: Any,
    ) -> list[Document]:
        """The same for a vector. A `lambda_mult` of 1 favours nearness, and 0 variety."""
        hits = {hit.id: hit for hit in self._search(embedding, max(k, fetch_k), **kwargs)}
        # One that was replaced since the search may no longer meet the filter.
        found = [it for it in self.collection.get(hits) if it.metadata == hits[it.id].metadata]
        vectors = [it.vector.tolist() for it in found]
        places = maximal_marginal_relevance(np.array(embedding), vectors, lambda_mult, k)
        return [_document(found[place]) for place in places]

    def close(self) -> None:
        """Close the collection, and delete it if it is temporary."""
        self._close()

    def __enter__(self) -> "PDCIVectorStore":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __deepcopy__(self, memo: object) -> "PDCIVectorStore":
        """A copy of a retriever or a chain searches the same store."""
        return self

    def _search(self, vector: list[float], k: int, **options: Any) -> Any:
        for name in options.keys() - {"filter", "keywords", "recall"}:
            raise TypeError(
                f"this search takes k, filter, keywords and recall, but not {name}; "
                'score_threshold needs search_type="similarity_score_threshold", and fetch_k '
                'needs "mmr"'
            )
        where = options.pop("filter", None)
        return self.collection.search(vector, k, where, **options)

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        cosine = _COSINES[self.collection.metric]
        return lambda distance: min(max(cosine(distance), 0.0), 1.0)


def _for(query: str, options: dict[str, Any]) -> dict[str, Any]:
    """A retriever's options are the same for every query, so there True stands for its text."""
    keywords = options.get("keywords")
    return options | {"keywords": query if keywords is True else keywords or None}


def _document(found: documents.Hit | documents.Document) -> Document:
    return Document(id=found.id, page_content=found.text or "", metadata=found.metadata)


def _discard(collection: documents.Collection, folder: str, process: int) -> None:
    try:
        collection.close()
    finally:
        if os.getpid() == process:  # a forked child leaves the folder to its parent
            shutil.rmtree(folder, ignore_errors=True)
