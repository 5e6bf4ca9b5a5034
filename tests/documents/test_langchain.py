"""LangChain's own tests of a vector store, and what they leave out."""

import asyncio
import copy
import doctest
import gc
import inspect
import tempfile

import numpy as np
import pytest

pytest.importorskip("langchain_tests")

from langchain_core.documents import Document
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.indexing import InMemoryRecordManager, index
from langchain_core.vectorstores import InMemoryVectorStore
from langchain_tests.integration_tests.vectorstores import VectorStoreIntegrationTests

import pdci.langchain
from pdci.langchain import PDCIVectorStore

pytestmark = pytest.mark.tooling
TEXTS = [f"text {number}" for number in range(40)]
METADATA = [{"odd": bool(number % 2)} for number in range(40)]

# They carry no mark, as LangChain expects pytest-asyncio's automatic mode.
for _, method in inspect.getmembers(VectorStoreIntegrationTests, inspect.iscoroutinefunction):
    pytest.mark.asyncio(method)


class TestLangChainsContract(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self):
        with PDCIVectorStore(self.get_embeddings()) as store:
            yield store


class UnitEmbedding(DeterministicFakeEmbedding):
    def _get_embedding(self, seed):
        vector = super()._get_embedding(seed)
        return list(vector / np.linalg.norm(vector))


MODEL = UnitEmbedding(size=6)


@pytest.fixture(params=["cosine", "euclidean", "inner_product"])
def stores(request):
    """Ours, and LangChain's own, whose scores are cosines."""
    with PDCIVectorStore.from_texts(
        TEXTS, MODEL, METADATA, ids=TEXTS, metric=request.param
    ) as ours:
        yield ours, InMemoryVectorStore.from_texts(TEXTS, MODEL, METADATA, ids=TEXTS)


def is_odd(document):
    return document.metadata["odd"]


def test_scores_and_relevance_scores(stores):
    ours, theirs = stores
    documents, cosines = zip(
        *theirs.similarity_search_with_score("q", 40, filter=is_odd), strict=True
    )
    cosines = np.array(cosines)
    assert cosines.min() < 0
    distances = {"cosine": 1 - cosines, "euclidean": np.sqrt(2 - 2 * cosines)}
    for search, expected in [
        (ours.similarity_search_with_score, distances.get(ours.collection.metric, -cosines)),
        (ours.similarity_search_with_relevance_scores, cosines.clip(0)),
    ]:
        found, scores = zip(*search("q", 40, filter={"odd": True}), strict=True)
        assert (found, scores) == (documents, pytest.approx(expected))


@pytest.mark.parametrize("weight", [0, 0.3, 1])
def test_maximal_marginal_relevance(stores, weight):
    ours, theirs = stores
    expected = theirs.max_marginal_relevance_search("q", 5, 12, weight, filter=is_odd)
    assert ours.max_marginal_relevance_search("q", 5, 12, weight, filter={"odd": True}) == expected
    assert ours.max_marginal_relevance_search("q", filter={"odd": 1}) == []


@pytest.mark.parametrize(
    ("kind", "options", "count"),
    [
        ("similarity", {"recall": 0.9}, 3),
        ("mmr", {"fetch_k": 9}, 3),
        ("similarity_score_threshold", {"score_threshold": 0.999}, 1),
    ],
)
def test_a_retriever(stores, kind, options, count):
    options = {"k": 3, "filter": {"odd": True}, **options}
    retriever = stores[0].as_retriever(search_type=kind, search_kwargs=options)
    found = retriever.invoke("text 7")
    assert (found[0].id, len(found), all(map(is_odd, found))) == ("text 7", count, True)
    assert asyncio.run(retriever.ainvoke("text 7")) == found


def test_a_folder_lasts_and_langchains_indexing_keeps_it_current(tmp_path):
    records = InMemoryRecordManager("notes")
    for texts in (["tea", "milk"], ["tea", "jam"]):
        with PDCIVectorStore(MODEL, tmp_path) as store:
            index(map(Document, texts), records, store, cleanup="full", key_encoder="sha256")
    with PDCIVectorStore(MODEL, tmp_path, readonly=True) as store:
        assert [it.page_content for it in store.similarity_search("jam")] == ["jam", "tea"]


def test_a_slip_deletes_nothing_and_is_not_ignored():
    with PDCIVectorStore.from_texts(TEXTS, MODEL, METADATA) as store:
        with pytest.raises(ValueError, match="needs ids"):
            store.delete()
        with pytest.raises(TypeError, match="where"):
            store.similarity_search("q", where={"odd": True})
        with pytest.raises(ValueError, match="1 were given for 2 ids"):
            store.add_texts(["a"], ids=["a", "b"])
        with pytest.raises(TypeError, match="where"):
            store.delete(["a"], where={"odd": True})
        store.delete(filter={"odd": True})
        assert len(store.collection) == 20


@pytest.mark.parametrize("kind", ["similarity", "mmr"])
def test_a_retriever_takes_keywords_and_can_be_copied(kind):
    with PDCIVectorStore.from_texts(TEXTS, MODEL, ids=TEXTS) as store:

        def found(query, **options):
            options |= {"k": 1, "fetch_k": 1} if kind == "mmr" else {"k": 1}
            retriever = store.as_retriever(search_type=kind, search_kwargs=options)
            return copy.deepcopy(retriever).invoke(query)[0].id

        assert found("number 17", keywords=False) != "text 17"
        assert found("number 17", keywords=True) == "text 17"
        assert found("number 17", keywords="23") == "text 23"
        distances = dict(it[::3] for it in store.collection.search(MODEL.embed_query("17"), 40))
        assert (
            store.similarity_search_with_score("17", 1, keywords=True)[0][1] == distances["text 17"]
        )


def test_nothing_is_embedded_for_a_call_that_is_refused():
    with PDCIVectorStore(None) as store:
        with pytest.raises(ValueError, match="field 'seen'"):
            store.add_texts(["tea"], [{"seen": object()}])
        with pytest.raises(ValueError, match="repeated"):
            store.add_texts(["tea", "jam"], ids=["a", "a"])


def test_only_a_new_store_is_given_float32(tmp_path):
    with pdci.documents.open(tmp_path / "old") as old:
        old.upsert(["a"], [[0.1] * 6])
    for name, dtype in (("new", np.float32), ("new", np.float32), ("old", np.float64)):
        with PDCIVectorStore(MODEL, tmp_path / name) as store:
            store.add_texts(["tea"], ids=["a"])
            assert store.collection.get("a")[0].vector.dtype == dtype


def test_a_temporary_store_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(ValueError, match="metric"):
        PDCIVectorStore(MODEL, metric="manhattan")
    store = PDCIVectorStore.from_texts(["tea"], MODEL)
    assert len(list(tmp_path.iterdir())) == 1
    del store
    gc.collect()
    assert list(tmp_path.iterdir()) == []


def test_the_docstrings_example():
    result = doctest.testmod(pdci.langchain, extraglobs={"pdci": pdci})
    assert result.attempted
    assert not result.failed
