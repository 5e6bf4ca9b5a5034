"""Text stays text, keywords rank as documented, and bad input changes nothing."""

import enum
import math

import numpy as np
import pytest

ODD = ["", " ", "'", '"', "''); DROP TABLE documents; --", "%", "_", "a%", "a\0b", "a\0c", "a", "A"]
ODD += [
    "a.b",
    "a[0]",
    "\\",
    "?",
    ":a",
    "1",
    "01",
    "1.0",
    "null",
    "NEAR",
    "\n",
    "é",
    "e\u0301",
    "😀",
]


def ids_of(hits):
    return [hit.id for hit in hits]


def add_texts(notes, texts):
    notes.upsert(texts, [[1, row] for row in range(len(texts))], texts)


def test_ids_texts_names_and_values(notes):
    metadata = [{text: text, "v": text} for text in ODD]
    notes.upsert(ODD, [[1, 1]] * len(ODD), ODD, metadata)
    assert [it[:3] for it in notes.get(ODD)] == list(zip(ODD, ODD, metadata, strict=True))
    for text in ODD:
        for where in ({text: text}, {"v": {"$in": [text]}}):
            assert ids_of(notes.search([1, 0], where=where)) == [text]
        assert notes.delete(text) == 1


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ("NEAR", ["far or near"]),
        ("tea NOT milk", ["tea", "milk", "not"]),
        ("OR", ["far or near"]),
        ('"tea', ["tea"]),
        ("te*", []),
        ("text:tea", ["tea"]),
        ("-tea ^(milk)", ["tea", "milk"]),
        ("milk-tea", ["tea", "milk"]),
        ("tea\0milk\ud800", ["tea", "milk"]),
        ("after", ["before\0after"]),
        ("RESUME", ["résumé"]),
        ("re\u0301sume\u0301", ["résumé"]),
        ("हिन्दी", ["हिन्दी"]),
        ("love", ["\u2764\ufe0flove"]),
        ("", []),
        ('% " ()', []),
        pytest.param("€" + "語" * 20_000 + " tea", ["tea"], id="a long word"),
        pytest.param(" ".join(f"w{n}" for n in range(3000)) + " tea", ["tea"], id="many words"),
    ],
)
def test_keywords_are_plain_words(notes, keywords, expected):
    texts = ["tea", "milk", "not", "far or near", "before\0after", "résumé", "हिन्दी", "दिन"]
    add_texts(notes, [*texts, "\u2764\ufe0flove"])
    assert sorted(ids_of(notes.search(keywords=keywords))) == sorted(expected)


def test_keywords_alone_rank_by_bm25(notes):
    texts = ["tea tea", "tea with some milk", "milk", "bread", "jam", "salt", "oil"]
    add_texts(notes, [*texts, "tea and more tea, to be deleted"])
    notes.delete(["tea and more tea, to be deleted"])
    mean = np.mean([len(text.split()) for text in texts])

    def bm25(text):
        words, weight = text.split(), math.log((7 - 2 + 0.5) / (2 + 0.5))
        damping = 1.2 * (0.25 + 0.75 * len(words) / mean)
        return sum(weight * n * 2.2 / (n + damping) for n in map(words.count, ("tea", "milk")))

    expected = sorted(texts[:3], key=bm25, reverse=True)
    for where in (None, {"absent": {"$ne": 1}}):
        hits = notes.search(keywords="milk tea", where=where)
        assert [(hit.id, hit.distance) for hit in hits] == [(id, None) for id in expected]
        assert [hit.score for hit in hits] == pytest.approx(list(map(bm25, expected)))
        assert notes.search(k=2, keywords="milk tea", where=where) == hits[:2]


def test_a_vector_and_keywords_are_fused_by_reciprocal_rank(notes):
    add_texts(notes, ["bread", "jam", "tea", "salt"])
    hits = notes.search([1, 0], k=3, keywords="tea")
    assert ids_of(hits) == ["tea", "bread", "jam"]
    assert [hit.score for hit in hits] == pytest.approx([1 / 61 + 1 / 63, 1 / 61, 1 / 62])
    assert hits[0].distance == pytest.approx(1 - 5**-0.5)


def nested(depth, wrap, core):
    for _ in range(depth):
        core = wrap(core)
    return core


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("a = 1", "a condition is a dict"),
        ([], "a condition is a dict"),
        ({1: 1}, "name must be a str"),
        ({"a": None}, "not a JSON string, number or boolean"),
        ({"a": [1]}, "not a JSON string, number or boolean"),
        ({"a": {"$in": [[1]]}}, "not a JSON string, number or boolean"),
        ({"a": {}}, "empty dict"),
        ({"a": {"b": 1}}, "operator 'b'"),
        ({"a": {"$regex": "x"}}, "operator"),
        ({"$not": {"a": 1}}, "expected a field's name"),
        ({"$and": []}, "one or more"),
        ({"$or": {"a": 1}}, "takes a list"),
        ({"$and": [{}]}, "not empty"),
        ({"a": {"$in": "ab"}}, "takes a list"),
        ({"a": {"$exists": 1}}, "takes True or False"),
        ({"a": {"$contains": [1]}}, "field 'a': .contains"),
        ({"a": {"$lte": True}}, "takes a number"),
        ({"a": math.nan}, "NaN"),
        ({"a": {"$lt": math.inf}}, "finite"),
        ({"a": 10**400}, "range of a float"),
        (nested(33, lambda it: {"$or": [it]}, {"a": 1}), "depth is 32"),
        (nested(30, lambda it: {"$or": [it, it]}, {"a": {"$in": [1] * 999}}), "250,000"),
        ({"a": {"$in": [1] * 250_000}}, "250,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_condition(notes, where, cause):
    notes.upsert(["a"], [[1, 0]], metadata=[{"a": 1}])
    with pytest.raises(ValueError, match=cause):
        notes.delete(where=where)
    with pytest.raises(ValueError, match=cause):
        notes.search([1, 0], where=where)
    assert len(notes) == 1


def test_conditions_at_the_limits(notes):
    notes.upsert(["a", "b"], np.eye(2), metadata=[{"n": 49_999}, {"n": 50_000}])
    assert notes.count(nested(32, lambda it: {"$or": [it], "m": {"$ne": 1}}, {"n": 49_999})) == 1
    assert ids_of(notes.search([0, 1], where={"n": {"$in": list(range(50_000))}})) == ["a"]
    assert notes.delete(map(str, range(50_000))) == 0
    assert notes.count({}) == len(notes.search([1, 0], k=10**30, where={})) == 2


@pytest.mark.parametrize(
    ("change", "kind", "cause"),
    [
        ({"ids": ["a", "a"]}, ValueError, "'a' is repeated"),
        ({"ids": ["a", 1]}, TypeError, "ids: row 1"),
        ({"ids": {"a", "b"}}, TypeError, "no order"),
        ({"ids": ["a", "\ud800"]}, ValueError, "surrogate"),
        ({"vectors": [[1, 1]]}, ValueError, "1 vectors were given for 2 ids"),
        ({"vectors": [1, 1]}, ValueError, "1 vectors were given for 2 ids"),
        ({"vectors": np.ones((2, 3))}, ValueError, "shape"),
        ({"vectors": [[1, 1], [1, math.nan]]}, ValueError, "finite"),
        ({"vectors": None}, TypeError, "vectors must be"),
        ({"texts": "xy"}, TypeError, "texts must be a list"),
        ({"texts": ["x"]}, ValueError, "1 were given for 2 ids"),
        ({"texts": ["x", b"y"]}, TypeError, "texts: row 1"),
        ({"metadata": {"x": 1, "y": 2}}, TypeError, "an item for each id"),
        ({"metadata": [{}, [1]]}, TypeError, "row 1 must be a dict"),
        (
            {"metadata": [{}, {"x": [{"y": math.nan}]}]},
            ValueError,
            "row 1: field 'x': field 'y': .*NaN",
        ),
        ({"metadata": [{}, {"x": {1: 2}}]}, ValueError, "name must be a str"),
        ({"metadata": [{}, {"x": {1}}]}, ValueError, "set"),
        ({"metadata": [{}, {"x": b""}]}, ValueError, "bytes"),
        ({"metadata": [{}, {"x": "\ud800"}]}, ValueError, "surrogate"),
        ({"metadata": [{}, nested(101, lambda it: {"x": it}, 1)]}, ValueError, "100 deep"),
    ],
)
def test_a_bad_upsert_changes_nothing(notes, change, kind, cause):
    notes.upsert(["a"], [[1, 0]], ["old"])
    with pytest.raises(kind, match=cause):
        notes.upsert(**{"ids": ["a", "b"], "vectors": np.ones((2, 2)), **change})
    assert notes.search([1, 0]) == [("a", "old", {}, 0, 0)]


@pytest.mark.parametrize(
    ("call", "kind", "cause"),
    [
        (lambda notes: notes.search(), ValueError, "a vector, keywords, or both"),
        (lambda notes: notes.search([1, 0], k=0), ValueError, "at least 1"),
        (lambda notes: notes.search([1, 0], k=1.5), TypeError, "integer"),
        (lambda notes: notes.search([[[1, 0]]]), ValueError, "^vector must have shape"),
        (lambda notes: notes.search([math.nan, 0]), ValueError, "^vector: row 0"),
        (lambda notes: notes.search([[1, 0]], keywords=["a", "b"]), ValueError, "for 1 vectors"),
        (lambda notes: notes.upsert("a", [1, 0, 0]), ValueError, "^vectors must have shape"),
        (lambda notes: notes.upsert("a", [0, 0]), ValueError, "^vectors: row 0"),
        (lambda notes: notes.upsert("a", [1, 0], replacing={}), ValueError, "replacing is empty"),
        (lambda notes: notes.upsert("a", [1, 0], replacing=[1]), ValueError, "^replacing: "),
        (lambda notes: notes.update(["a", "a"], [{}, {}]), ValueError, "repeated"),
        (lambda notes: notes.get(limit=-1), ValueError, "limit"),
        (lambda notes: notes.get(offset=0.5), TypeError, "offset"),
        (lambda notes: notes.search([1, 0, 0]), ValueError, "shape"),
        (lambda notes: notes.search([1, 0], recall=2), ValueError, "recall"),
        (lambda notes: notes.search(keywords=["tea"]), TypeError, "must be a str"),
        (lambda notes: notes.delete(), ValueError, "ids, where, or both"),
        (lambda notes: notes.delete(["a"], {}), ValueError, "where is empty"),
        (lambda notes: notes.prepare(workers=0), ValueError, "workers"),
    ],
)
def test_other_bad_calls(notes, call, kind, cause):
    with pytest.raises(kind, match=cause):
        call(notes)


def test_numpys_values_enums_and_a_single_document(notes):
    colour = enum.Enum("Colour", {"RED": "red"}, type=str).RED
    metadata = {"n": np.int64(1), "x": np.float32(0.5), "b": np.True_, "t": (colour,)}
    notes.upsert(np.str_("a"), np.float32([1, 0]), "tea", metadata)
    assert (
        repr(notes.get("a")[0][:3]) == "('a', 'tea', {'n': 1, 'x': 0.5, 'b': True, 't': ['red']})"
    )
    assert notes.count({"n": {"$in": np.arange(3)}, "b": np.True_, "t": colour}) == 1


@pytest.mark.parametrize("keywords", ["tea \u0301", "(\u2022\u0300 \u0301) tea"])
def test_a_lone_accent_is_no_keyword(notes, keywords):
    notes.upsert(["a", "b"], [[1, 0], [0, 1]], ["tea", "milk \u0301"])
    assert [hit.id for hit in notes.search(keywords=keywords)] == ["a"]


def test_columns_of_a_frame_serve_as_lists_and_a_whole_frame_is_named(notes):
    frame = pytest.importorskip("pandas").DataFrame({"n": [1, 2]})
    with pytest.raises(TypeError, match="to_dict"):
        notes.upsert(["a", "b"], [[1, 0], [0, 1]], metadata=frame)
    notes.upsert(["a", "b"], [[1, 0], [0, 1]], metadata=frame.to_dict("records"))
    assert notes.count({"n": {"$in": frame.n}}) == 2
    assert notes.count({"n": {"$nin": range(2)}}) == 1
