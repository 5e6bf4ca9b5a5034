"""A sharded index on real worker processes, on loopback."""

import json
import os
import threading
import time

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from clusters import (
    POINTS,
    QUERIES,
    assert_same,
    cluster_of,
    connect,
    kill,
    kill_and_wait,
    sharded,
)
from distributed import Client
from support import (
    DASK_MARKS,
    METRICS,
    assert_equal,
    assert_target,
    calibration_queries,
    curved,
    filled,
    manifold,
    wait_until,
)

import pdci
import pdci.dask
from pdci.dask import (
    ShardedIndex,
    ShardLostError,
    _cluster,
    _pieces,
    _presence,
    _queries,
    _saves,
    _snapshot,
    _staging,
)

pytestmark = DASK_MARKS


def test_an_adaptive_cluster_may_retire_only_workers_without_shards(client):
    """It comes first, since later tests leave shards on the workers."""

    def retirable():
        return client.sync(client.scheduler.workers_to_close, target=0, attribute="address")

    with sharded(client, shards=1) as index:
        wait_until(lambda: len(retirable()) == 1)
        assert cluster_of(index).places[0].worker not in retirable()
    wait_until(lambda: len(retirable()) == 2)


@pytest.mark.one_in(3)
@pytest.mark.parametrize("metric", METRICS)
def test_exact_results_equal_one_index_after_adds_and_removes(client, metric):
    index, single = sharded(client, shards=3, metric=metric), filled(POINTS, metric=metric)
    for one in (index, single):
        one.remove(range(0, 4000, 3))
        assert one.add(POINTS[1:40]).tolist() == list(range(4000, 4039))  # ties across shards
        one.add(POINTS[:50] * 2, range(50), replace=True)
    assert_same(index, single)
    assert_equal(index.query(POINTS[1], 5000), single.query(POINTS[1], 5000))
    allow = range(5, 9000, 7)
    assert_equal(index.query(QUERIES, allow=allow, workers=2), single.query(QUERIES, allow=allow))
    radius = single.query(QUERIES[0], 30)[0][-1]
    found, expected = index.query_radius(QUERIES, radius), single.query_radius(QUERIES, radius)
    for row in range(len(QUERIES)):
        assert_equal((found[0][row], found[1][row]), (expected[0][row], expected[1][row]))
    np.testing.assert_array_equal(index[[4001, 7, 52]], single[[4001, 7, 52]])
    assert (52 in index, 51 in index) == (True, False)


def test_budgets_and_targets_apply_to_each_shard(client):
    index = sharded(client, m=4, L=2, seed=None)
    assert index.shards == 2
    owned = _pieces.places(np.arange(len(POINTS)), 2).values()
    parts = [filled(POINTS[ids], ids, directions=index.directions) for ids in owned]
    lists = zip(*(part.candidates(QUERIES[0], 20, 3000) for part in parts), strict=True)
    expected = [np.concatenate(pair) for pair in lists]
    np.testing.assert_equal(index.candidates(QUERIES[0], 20, 3000), expected)
    union = np.unique(np.concatenate(expected))
    assert_equal(
        index.query(QUERIES[0], k0=20, k1=3000), filled(POINTS).query(QUERIES[0], allow=union)
    )
    assert index.explain(QUERIES[0], k0=20, k1=3000).candidates == len(union)
    others = manifold(6500, 24)[4020:]
    index.calibrate(others[:1000], 10)
    assert assert_target(index, others[1000:1200], 10, 0.9, "exact") == 1  # as it has no links


def test_a_dask_array_is_never_computed_on_the_client(client):
    def on_a_worker(chunk, client_pid=os.getpid()):  # noqa: B008
        assert os.getpid() != client_pid
        return chunk

    array = da.from_array(POINTS, chunks=(700, 10)).map_blocks(on_a_worker, meta=POINTS[:0])
    index, single = ShardedIndex(client, 24), filled(POINTS)
    received = []
    gather = client.gather
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(client, "gather", lambda f: received.append(gather(f)) or received[-1])
        ids = index.add(array)
    assert "array" not in repr(received)
    assert ids.compute().tolist() == list(range(4000))
    assert_same(index, single)

    wide = POINTS.astype(np.float64) / 3
    index.add(da.from_array(wide, chunks=999), da.arange(2000, 6000, chunks=1500), replace=True)
    single.add(wide, range(2000, 6000), replace=True)
    index.add(array[array[:, 0] > 1])  # of unknown length
    single.add(POINTS[POINTS[:, 0] > 1])
    assert_same(index, single)


def test_the_largest_id_leaves_only_explicit_ones(client):
    index = ShardedIndex(client, 3)
    index.add([0, 0, 0], 2**63 - 1)
    index.add(da.ones((2, 3)), [1, 2])
    assert len(index.add(da.ones((0, 3)))) == 0
    with pytest.raises(ValueError, match=f"after {2**63 - 1}"):
        index.add(da.ones((2, 3)))
    assert list(index) == [1, 2, 2**63 - 1]


def spoiled(row, value):
    points = POINTS[:900].copy()
    points[row] = value
    return points


NEW = np.arange(5000, 5900)
REFUSED = {
    "NaN": (spoiled(777, np.nan), None),
    "too large for the type": (spoiled(450, 1e6), None),
    "zero vector": (spoiled(899, 0), NEW),
    "taken ids": (POINTS[:900], np.where(NEW % 400 > 390, NEW - 5000, NEW)),
    "repeated id": (POINTS[:900], np.where(NEW == 5850, 5003, NEW)),
    "negative id": (POINTS[:900], np.where(NEW == 5850, -3, NEW)),
    "too few ids": (POINTS[:900], NEW[1:]),
}


@pytest.mark.parametrize("lazy", [False, True])
def test_a_refused_add_has_the_error_of_one_index_and_changes_no_shard(client, lazy):
    options = {"metric": "cosine", "dtype": "float16"}
    index, single = sharded(client, **options), filled(POINTS, **options)
    wrap = (
        (lambda array: array if array is None else da.from_array(array, 200))
        if lazy
        else (lambda a: a)
    )
    for points, ids in REFUSED.values():
        with pytest.raises(ValueError, match=r"row|ids") as expected:
            single.add(points, ids)
        with pytest.raises(ValueError, match=r"row|ids") as found:
            index.add(wrap(points), wrap(ids))
        assert str(found.value).replace("row 3 and row", "rows 3 and") == str(expected.value)
    with pytest.raises(KeyError, match="row 2 is 5000"):
        index.remove([1, 2, 5000])
    assert index.add(QUERIES[0]).tolist() == single.add(QUERIES[0]).tolist()
    assert_same(index, single)


@pytest.mark.parametrize("nearby", [_presence._NEARBY, ()], ids=["direct", "by the scheduler"])
def test_one_query_needs_no_task(client, monkeypatch, nearby):
    monkeypatch.setattr(_presence, "_NEARBY", nearby)
    with sharded(client, shards=3) as index:
        monkeypatch.setattr(client, "submit", None)
        assert_equal(
            index.query(QUERIES[0], exclude=[7]), filled(POINTS).query(QUERIES[0], exclude=[7])
        )
        assert index[5].tolist() == POINTS[5].tolist()


@pytest.mark.one_in(2)
@pytest.mark.parametrize("shards", [1, 5])
def test_a_load_may_change_the_number_of_shards(client, tmp_path, shards):
    names = [f"{id * 7 % 4000}" for id in range(4000)]
    index, single = ShardedIndex(client, 24, 2), filled(POINTS.round(), names)
    index.add(POINTS.round(), names)
    index.calibrate(POINTS[:300])
    index.save(tmp_path)
    for _ in range(2):
        loaded = pdci.dask.load(client, tmp_path, shards=shards)
        assert_same(loaded, single)
        for each in (loaded, single):
            each.remove(list(single)[:99])
        loaded.save(tmp_path)
    assert pdci.dask.load(client, tmp_path).shards == shards
    shard = pdci.load(max(tmp_path.glob("shard-0-*"), key=os.path.getmtime))
    assert list(calibration_queries(shard)) == [10]


def test_large_calls_go_in_several_messages(client, monkeypatch):
    for module in (_queries, _snapshot, _staging):
        monkeypatch.setattr(module, "MESSAGE_BYTES", 1000)
    index = sharded(client, POINTS[:300])
    assert_same(index, filled(POINTS[:300]))
    np.testing.assert_array_equal(index[range(300)], POINTS[:300])


def test_an_update_that_is_interrupted_as_it_commits_still_lands_whole(client, monkeypatch):
    index = sharded(client, POINTS[:100])

    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(cluster_of(index), "ask", interrupt)
        with pytest.raises(KeyboardInterrupt):
            index.add(POINTS[100:])
    assert_same(index, filled(POINTS))


@pytest.mark.slow
def test_a_save_loads_on_fewer_workers_and_takes_updates(client, tmp_path):
    index, single = sharded(client, shards=3, m=3), filled(POINTS)
    for one in (index, single):
        one.remove([3999, 5])
    index.save(tmp_path / "é")
    with connect(1) as small, Client(small, set_as_default=False) as other:
        loaded = pdci.dask.load(other, tmp_path / "é")
        assert (loaded.shards, loaded.m) == (3, 3)
        assert loaded.add(QUERIES[:9]).tolist() == single.add(QUERIES[:9]).tolist()
        assert_same(loaded, single)


def test_an_interrupted_save_leaves_the_previous_one_whole(client, tmp_path, monkeypatch):
    index = sharded(client)
    (tmp_path / "notes.txt").write_text("kept")
    index.save(tmp_path)
    index.remove(range(2000))

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(_saves, "sealed", interrupt)
        with pytest.raises(KeyboardInterrupt):
            index.save(tmp_path)
    assert len(list(tmp_path.glob("shard-*"))) == 4
    assert_same(pdci.dask.load(client, tmp_path), filled(POINTS))
    index.save(tmp_path)
    assert len(list(tmp_path.glob("shard-*"))) == 2
    assert len(pdci.dask.load(client, tmp_path)) == 2000
    assert (tmp_path / "notes.txt").exists()


def test_a_damaged_save_is_refused(client, tmp_path):
    sharded(client, POINTS[:101]).save(tmp_path)
    path, (first, second) = tmp_path / "manifest.json", sorted(tmp_path.glob("shard-*"))
    whole = path.read_text()

    def resealed(**changes):
        fields = json.loads(whole) | changes
        del fields["crc32"]
        return _saves.sealed(fields).decode()

    for text, cause in [
        (whole[:40], "manifest.json"),
        ("[]", "not the manifest"),
        (json.dumps(json.loads(whole) | {"next_id": 5}), "altered"),
        (json.dumps(json.loads(whole) | {"format": 3}), "upgrade pdci"),
        (resealed(counts=[]), "counts is not a list of integers"),
        (resealed(counts=[50, "51"]), "counts is not a list of integers"),
        (resealed(counts=101), "counts is not a list of integers"),
        (resealed(seed="0"), "seed must be an integer"),
    ]:
        path.write_text(text)
        with pytest.raises(pdci.IndexFileError, match=cause):
            pdci.dask.load(client, tmp_path)
    path.write_text(whole)
    first.write_bytes(second.read_bytes())
    with pytest.raises(pdci.IndexFileError, match="not the shard that the save lists"):
        pdci.dask.load(client, tmp_path)


def test_the_shard_of_an_id_never_changes():
    def documented(id):
        mixed = id * 0x9E3779B97F4A7C15 % 2**64
        return ((mixed ^ mixed >> 32) * 0xD6E8FEB86659FD93 % 2**64 >> 32) % 7

    ids = [0, 1, 2, 1000, 2**40, 2**63 - 1]
    assert _pieces.shard_of(np.array(ids), 7).tolist() == [*map(documented, ids)]


@pytest.mark.slow
def test_a_saved_shard_recovers_by_itself_from_a_death_during_a_query(client, tmp_path):
    index = sharded(client)
    index.save(tmp_path)
    busy = client.submit(time.sleep, 30, workers=[cluster_of(index).places[1].worker])
    killer = threading.Timer(0.5, kill, (client, index, 1))
    killer.start()
    assert_same(index, filled(POINTS))
    killer.join()
    busy.cancel()
    index.add(QUERIES)
    assert index.query(QUERIES, 1)[0].max() == 0


@pytest.mark.slow
def test_a_changed_shard_that_is_lost_is_an_error_that_says_how_to_recover(client, tmp_path):
    index, unsaved = sharded(client), sharded(client)
    index.save(tmp_path)
    index.remove(range(100))
    kill_and_wait(client, index, 1)
    for call in (
        lambda: index.query(QUERIES),
        lambda: index.save(tmp_path),
        lambda: index.add(QUERIES),
    ):
        with pytest.raises(ShardLostError, match=r"shard 1 of 2 .* pdci\.dask\.load\(client"):
            call()
    assert_same(pdci.dask.load(client, tmp_path), filled(POINTS))
    with pytest.raises(ShardLostError, match="never saved"):
        unsaved.query(QUERIES)
    unsaved.clear()
    unsaved.add(POINTS)
    assert_same(unsaved, filled(POINTS))


def test_a_cluster_without_workers_is_an_error_and_not_a_wait(monkeypatch):
    monkeypatch.setattr(_cluster, "_WORKER_WAIT_SECONDS", 0.3)
    with connect(0) as empty, Client(empty, set_as_default=False) as client:  # noqa: SIM117
        with pytest.raises(ShardLostError, match="no worker is there"):
            ShardedIndex(client, 3)


@pytest.mark.slow
def test_prepared_shards_use_links_and_keep_them_through_a_save(client, tmp_path):
    rows = curved(22_000)
    index, queries = sharded(client, rows[2200:], shards=2), rows[:1200]
    index.calibrate(rows[1200:2200])
    index.prepare()
    index.remove(range(50))
    index.save(tmp_path)
    for each in (index, pdci.dask.load(client, tmp_path)):
        assert each.info().has_links
        assert assert_target(each, queries, 10, 0.9, "links") < 1


@pytest.mark.one_in(2)
@pytest.mark.parametrize("chunked", [False, True])
def test_text_ids_neighbours_and_filters_equal_one_index(client, tmp_path, chunked):
    points, names = POINTS.round(), [f"é{id * 7 % 4000}" for id in range(4000)]  # with many ties
    one, index = filled(points, names), ShardedIndex(client, 24)
    index.add(da.from_array(points, chunks=900) if chunked else points, names)
    tenant = index.filter([*names[::2], "late"])
    for each in (one, index):
        each.remove(names[:40])
        each.add(points[:2], ["late", names[50]], replace=True)
        with pytest.raises(ValueError, match="row 1 is 'late'"):
            each.add(points[:2], ["new", "late"])
    index.save(tmp_path)
    assert json.loads((tmp_path / "manifest.json").read_text())["format"] == 2
    each_its_own = [names[row::20] for row in range(20)]
    for each in (index, pdci.dask.load(client, tmp_path)):
        assert list(each) == list(one)
        assert_equal(each.neighbors(names[45:60], 5), one.neighbors(names[45:60], 5))
        for options in ({}, {"allow": tenant}, {"allow": each_its_own, "exclude": tenant}):
            assert_equal(each.query(points[:20], **options), one.query(points[:20], **options))
        found, expected = (it.query_radius(points[:2], [1, 1.5]) for it in (each, one))
        assert_equal(*([np.concatenate(part) for part in it] for it in (found, expected)))
        with pytest.raises(TypeError, match="text ids"):
            each.add(da.from_array(points[:2]))


def test_column_names_and_int8_are_saved(client, tmp_path):
    index = ShardedIndex(client, 2, dtype="int8")
    index.add(pd.DataFrame({"x": [-5, 1], "y": [1, -5]}))
    index.save(tmp_path)
    loaded = pdci.dask.load(client, tmp_path)
    assert loaded[0].dtype == np.int8
    assert_equal(loaded.query(pd.Series({"y": 1, "x": -5}), 1), ([0], [0]))


def test_automatic_ids_run_on_across_an_empty_chunk_and_up_to_the_limit(client):
    with pdci.dask.ShardedIndex(client, POINTS.shape[1]) as index:
        index.add(POINTS[0], 2**63 - 6)
        ids = index.add(da.from_array(POINTS[:5], ((2, 0, 3), -1))).compute()
        assert ids.tolist() == list(range(2**63 - 5, 2**63))
        assert np.array_equal(index[ids], POINTS[:5])
