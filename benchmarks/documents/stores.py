"""pdci's collection and its peers, behind one interface. Each returns text and metadata.

Every peer has an index on each field. Only pdci and Chroma, which cannot do without, also build a
full-text index.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np

import pdci.documents
from benchmarks.documents.corpus import Condition, Corpus

K = 10
RECALL = 0.95
_EFS = (10, 16, 24, 32, 48, 64, 96, 128, 192, 256, 512)
_OPERATORS = {"=": "$eq", ">=": "$gte", "<": "$lt"}
Search = Callable[[np.ndarray], list[str]]


class Store(Protocol):
    batch: int  # documents a call
    settings: tuple[Any, ...]  # of a search, the fastest first

    def upsert(self, rows: range) -> None: ...

    def finish(self) -> None:
        """Build the index for approximate search, if upserts do not."""

    def search(self, setting: Any, condition: Condition) -> Search: ...


def _where(condition: Condition) -> dict[str, Any] | None:
    parts = [{name: {_OPERATORS[sign]: value}} for name, sign, value in condition]
    return {"$and": parts} if len(parts) > 1 else parts[0] if parts else None


def _sql(condition: Condition) -> str | None:
    return " AND ".join(f"{name} {sign} {value!r}" for name, sign, value in condition) or None


class Pdci:
    batch, settings = 10_000, (RECALL,)

    def __init__(self, folder: Path, corpus: Corpus) -> None:
        self._corpus, self.collection = corpus, pdci.documents.open(folder)

    def upsert(self, rows: range) -> None:
        corpus, part = self._corpus, slice(rows.start, rows.stop)
        ids = list(map(str, rows))
        self.collection.upsert(ids, corpus.vectors[part], corpus.texts[part], corpus.metadata(rows))

    def finish(self) -> None:
        self.collection.prepare()

    def search(self, setting: float, condition: Condition) -> Search:
        search, where = self.collection.search, _where(condition)
        return lambda query: [hit.id for hit in search(query, K, where, recall=setting)]


class Chroma:
    """With its default HNSW. 5,461 is the largest batch that it takes."""

    batch, settings = 5_000, _EFS

    def __init__(self, folder: Path, corpus: Corpus) -> None:
        self._corpus, self._folder, self._ef = corpus, folder, None
        self._connect()

    def _connect(self) -> None:
        import chromadb

        settings = chromadb.Settings(anonymized_telemetry=False)
        self._client = chromadb.PersistentClient(self._folder, settings)
        self._collection = self._client.get_or_create_collection(
            "documents", configuration={"hnsw": {"space": "cosine"}}, embedding_function=None
        )

    def upsert(self, rows: range) -> None:
        corpus, part = self._corpus, slice(rows.start, rows.stop)
        ids = list(map(str, rows))
        self._collection.add(ids, corpus.vectors[part], corpus.metadata(rows), corpus.texts[part])

    def finish(self) -> None:
        pass

    def search(self, setting: int, condition: Condition) -> Search:
        if setting != self._ef:  # a loaded index keeps the setting that it was loaded with
            self._ef = setting
            self._collection.modify(configuration={"hnsw": {"ef_search": setting}})
            self._client.close()
            self._connect()
        search, where = self._collection.query, _where(condition)
        return lambda query: search([query], n_results=K, where=where)["ids"][0]


class LanceDB:
    """Inverted lists of 8-bit codes. They are far quicker to build than its HNSW."""

    batch, settings = 100_000, (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128)

    def __init__(self, folder: Path, corpus: Corpus) -> None:
        import lancedb

        self._corpus, self._database, self._table = corpus, lancedb.connect(folder), None
        self._kinds = lancedb.index

    def upsert(self, rows: range) -> None:
        import pyarrow as pa

        corpus, part = self._corpus, slice(rows.start, rows.stop)
        vectors = corpus.vectors[part]
        columns = {
            "id": list(map(str, rows)),
            "vector": pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1]),
            "text": corpus.texts[part],
            **{name: values[part] for name, values in corpus.fields.items()},
        }
        if self._table is None:
            self._table = self._database.create_table("documents", pa.table(columns))
        else:
            self._table.add(pa.table(columns))

    def finish(self) -> None:
        self._table.create_index("vector", config=self._kinds.IvfSq(distance_type="cosine"))
        for name in self._corpus.fields:
            self._table.create_index(name, config=self._kinds.BTree())

    def search(self, setting: int, condition: Condition) -> Search:
        columns, where = ["id", "text", *self._corpus.fields, "_distance"], _sql(condition)

        def search(query: np.ndarray) -> list[str]:
            asked = self._table.search(query).distance_type("cosine").limit(K).select(columns)
            asked = asked.where(where, prefilter=True) if where else asked
            return [row["id"] for row in asked.nprobes(setting).to_list()]

        return search


class Zvec:
    """HNSW with Chroma's m and effort. Its own defaults take several times as long to build."""

    batch, settings = 1_000, _EFS

    def __init__(self, folder: Path, corpus: Corpus) -> None:
        import zvec

        self._corpus, self._zvec = corpus, zvec
        types = {str: zvec.DataType.STRING, int: zvec.DataType.INT64}
        fields = [zvec.FieldSchema("text", types[str])] + [
            zvec.FieldSchema(name, types[type(values[0])], index_param=zvec.InvertIndexParam(True))
            for name, values in corpus.fields.items()
        ]
        graph = zvec.HnswIndexParam(zvec.MetricType.COSINE, m=16, ef_construction=100)
        dim = corpus.vectors.shape[1]
        vectors = zvec.VectorSchema("vector", zvec.DataType.VECTOR_FP32, dim, graph)
        schema = zvec.CollectionSchema("documents", fields, vectors)
        self._collection = zvec.create_and_open(str(folder), schema)

    def upsert(self, rows: range) -> None:
        corpus, documents = self._corpus, []
        for row, metadata in zip(rows, corpus.metadata(rows), strict=True):
            vectors, fields = {"vector": corpus.vectors[row]}, {"text": corpus.texts[row]}
            documents.append(self._zvec.Doc(str(row), vectors=vectors, fields=fields | metadata))
        assert all(status.ok() for status in self._collection.insert(documents))

    def finish(self) -> None:
        self._collection.optimize()

    def search(self, setting: int, condition: Condition) -> Search:
        zvec, search, where = self._zvec, self._collection.query, _sql(condition)
        effort = zvec.HnswQueryParam(ef=setting)
        return lambda query: [
            hit.id
            for hit in search(
                zvec.Query("vector", vector=query, param=effort), topk=K, filter=where
            )
        ]


PEERS: dict[str, Callable[[Path, Corpus], Store]] = {
    "Chroma": Chroma,
    "LanceDB": LanceDB,
    "zvec": Zvec,
}
