"""A collection gives the answers of a dict, and of the plainest reading of `where`."""

import operator
import random

import numpy as np
import pytest

import pdci.documents
from pdci.documents import _copies, _matches, _postings

NUMBERS = [0, -0.0, 1, 1.0, -1, 2.5, -2.5, 5e-324, 1e300, 2.0**53, 2**53 + 1, -(2**53) - 1]
NUMBERS += [2**64 - 1, 2**64 - 2, 2**64, 10**30, 1e30, -(10**30)]
VALUES = [*NUMBERS, True, False, "1", "", "a", "A", "a\0", "a\0b", "%", "é", "x" * 64, "x" * 65]
VALUES += ["x" * 63, "x" * 65 + "a", "x" * 65 + "b", "x" * 70, "\uffff", "\U0001f600"]
ORDERED = [value for value in VALUES if not isinstance(value, bool)]
NAMES = ["a", "a.b", "", "a\0"]
WORDS = ["tea", "milk", "OR", "NEAR", "bread"]
ORDERS = {"$gt": operator.gt, "$gte": operator.ge, "$lt": operator.lt, "$lte": operator.le}
OTHERS = ["$eq", "$ne", "$in", "$nin", "$contains", "$not_contains", "$exists"]


def is_equal(one, other):
    return one == other and isinstance(one, bool) == isinstance(other, bool)


def members(value, path, name):
    """What lies at `name`, if `value` lies at `path`. Lists are opened, and an empty one exists."""
    if isinstance(value, list):
        found = [it for member in value for it in members(member, path, name)]
        return found + [[]] * (path == name)
    found = [value] if path == name and value is not None else []
    for inner, member in value.items() if isinstance(value, dict) else ():
        found += members(member, inner if path is None else f"{path}.{inner}", name)
    return found


def compares(found, name, operand):
    if name == "$exists":
        return bool(found) == operand
    if name in ORDERS:
        kinds = [str] if isinstance(operand, str) else [int, float]
        return any(type(it) in kinds and ORDERS[name](it, operand) for it in found)
    operands = operand if name in ("$in", "$nin") else [operand]
    is_found = any(is_equal(it, one) for it in found for one in operands)
    return is_found == (name in ("$eq", "$in", "$contains"))


def meets(metadata, where):
    def holds(name, test):
        if name in ("$and", "$or"):
            return (all if name == "$and" else any)(meets(metadata, part) for part in test)
        tests = test if isinstance(test, dict) else {"$eq": test}
        return all(compares(members(metadata, None, name), *pair) for pair in tests.items())

    return all(holds(*pair) for pair in (where or {}).items())


def some_metadata(rng):
    def value():
        others = [
            None,
            {"b": rng.choice(VALUES)},
            [[1], None, {"b": 1}],
            rng.choices(VALUES, k=rng.randrange(4)),
        ]
        return rng.choice([rng.choice(VALUES), rng.choice(VALUES), others[-1], rng.choice(others)])

    return {name: value() for name in rng.sample(NAMES, rng.randrange(5))}


def some_where(rng, depth=0):
    def operand(name):
        if name in ("$in", "$nin"):
            return rng.choices(VALUES, k=rng.randrange(8))
        if name == "$exists":
            return rng.random() < 0.5
        return rng.choice(ORDERED if name in ORDERS else VALUES)

    def test(name):
        if name.startswith("$"):
            return [some_where(rng, depth + 1) for _ in range(rng.randint(1, 3))]
        names = rng.sample([*ORDERS, *OTHERS], rng.randrange(3))
        return {name: operand(name) for name in names} or operand("$eq")

    names = NAMES + ["$and", "$or"] * (depth < 2)
    return {name: test(name) for name in rng.sample(names, rng.choice([1, 1, 2]))}


def check(collection, model, where, rng):
    matching = [id for id, (_, _, metadata) in model.items() if meets(metadata, where)]
    first, most = rng.randrange(5), rng.choice([None, 0, 3, 40])
    assert [it.id for it in collection.get(where=where, limit=most, offset=first)] == (
        sorted(matching)[first:][:most]
    ), where
    query, k, word = [rng.random() for _ in range(3)], rng.randint(1, 12), rng.choice(WORDS)
    distances = {id: np.linalg.norm(np.subtract(model[id][0], query)) for id in matching}
    nearest = sorted(matching, key=distances.get)[:k]
    for _ in range(2):  # the second time, the condition is kept
        hits = collection.search(query, k, where)
        assert repr([hit[:3] for hit in hits]) == repr([(id, *model[id][1:]) for id in nearest])
        assert [hit.distance for hit in hits] == pytest.approx([distances[id] for id in nearest])
        assert [hit.score for hit in hits] == [-hit.distance for hit in hits]
    assert collection.search([query, query], k, where) == [hits, hits]
    assert collection.count(where) == len(matching)
    assert [it.id for it in collection.get(model, where=where)] == matching
    hits = collection.search(k=1000, where=where, keywords=word)
    assert {hit.id for hit in hits} == {id for id in matching if word in model[id][1].split()}
    hits = collection.search(query, k, where, word)
    assert len({hit.id for hit in hits} & set(matching)) == len(hits) == len(nearest)
    assert [hit.distance for hit in hits] == pytest.approx([distances[hit.id] for hit in hits])


@pytest.mark.one_in(4)
@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(s, marks=pytest.mark.slow) for s in (2, 3))])
def test_a_history_of_updates(tmp_path, seed, monkeypatch):
    monkeypatch.setattr(_matches, "_MOST_KEPT", 256 if seed % 2 else 3)
    monkeypatch.setattr(_postings, "_BLOCK_BITS", 14 if seed % 2 else 4)
    rng, model, ids = random.Random(seed), {}, [f"{number}'\0" for number in range(60)]
    writer = pdci.documents.open(tmp_path, metric="euclidean")
    reader = pdci.documents.open(tmp_path, readonly=True)
    standing = [None, some_where(rng), {"a": {"$gte": 1, "$lt": 2**64 - 1}}]
    for _ in range(40 if seed < 2 else 400):
        step, chosen, where = rng.randrange(12), rng.sample(ids, rng.randrange(25)), some_where(rng)
        if step < 6:
            vectors = [[rng.random() for _ in range(3)] for _ in chosen]
            texts = [" ".join(rng.choices(WORDS, k=2)) for _ in chosen]
            metadata = [some_metadata(rng) for _ in chosen]
            replacing = where if step == 0 else None
            assert writer.upsert(chosen, vectors, texts, metadata, replacing=replacing) is None
            if replacing:
                model = {id: it for id, it in model.items() if not meets(it[2], where)}
            model.update(zip(chosen, zip(vectors, texts, metadata, strict=True), strict=True))
        elif step < 9:
            among, where = [(chosen, None), (None, where), (chosen, where)][step - 6]
            pool = model if among is None else model.keys() & set(among)
            gone = [id for id in pool if meets(model[id][2], where)]
            assert writer.delete(among, where) == len(gone)
            list(map(model.pop, gone))
        elif step < 11:
            changes = {id: some_metadata(rng) for id in chosen if id in model}
            with pytest.raises(KeyError, match="unknown"):
                writer.update([*changes, "unknown"], [{"a": "lost"}] * (len(changes) + 1))
            writer.update(changes, changes.values())
            for id, own in changes.items():
                removed = [name for name in own if own[name] is None]
                merged = {key: it for key, it in (model[id][2] | own).items() if key not in removed}
                model[id] = (*model[id][:2], merged)
        else:
            writer.close()
            writer = pdci.documents.open(tmp_path)
        for collection in (writer, reader):
            assert (len(collection), list(collection)) == (len(model), sorted(model))
            assert [id in collection for id in chosen] == [id in model for id in chosen]
            found = [(it.id, it.vector.tolist(), *it[1:3]) for it in collection.get(chosen * 2)]
            assert found == [(id, *model[id]) for id in chosen * 2 if id in model]
            for where in (standing[-1], rng.choice(standing), some_where(rng)):
                check(collection, model, where, rng)
    writer.close()
    reader.close()
    assert _copies.verify(tmp_path) == len(model)
    with pdci.open(tmp_path / "index") as index:
        assert len(index) == len(model)


def test_each_comparison_of_each_pair_of_values(notes):
    metadata = [{"v": value} for value in VALUES] + [{}, {"v": [-5, 5]}]
    notes.upsert(ids := list(map(str, range(len(metadata)))), [[1, 0]] * len(ids), None, metadata)
    tests = [{name: value} for name in ("$eq", "$ne") for value in VALUES]
    tests += [{name: value} for name in ORDERS for value in ORDERED]
    for test in [*tests, {"$gt": 0, "$lt": 1}, {"$gt": 1, "$lt": -1}]:
        expected = [id for id, it in zip(ids, metadata, strict=True) if meets(it, {"v": test})]
        assert [hit.id for hit in notes.search([1, 0], 100, {"v": test})] == expected, test


def test_a_recall_target_returns_as_many_as_match(tmp_path):
    rng = np.random.default_rng(0)
    vectors = rng.standard_normal((5000, 4)) @ rng.standard_normal((4, 32))
    with pdci.documents.open(tmp_path, dtype="float32") as notes:
        notes.upsert(map(str, range(5000)), vectors, metadata=({"n": n} for n in range(5000)))
        notes.prepare(workers=1)
        for most in (3, 50, 2500, 5000):
            where = {"n": {"$lt": most}}
            found = [notes.search(query, 10, where, recall=0.95) for query in vectors[-200:]]
            exact = [notes.search(query, 10, where) for query in vectors[-200:]]
            assert {len(hits) for hits in found} == {min(10, most)}
            pairs = zip(found, exact, strict=True)
            assert np.mean([hit in truth for hits, truth in pairs for hit in hits]) >= 0.945
    assert pdci.open(tmp_path / "index", readonly=True).info().is_prepared
