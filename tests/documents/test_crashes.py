"""Kills, power cuts, full disks and Ctrl-C: an update happens whole or not at all."""

import errno
import itertools
import os
import shutil
import sqlite3
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from support import run_python
from systems import needs_size_limit

import pdci.documents
from pdci._persist.file import archive

IDS = "abcde"
# Each step upserts some ids at a new version, or deletes those of a version, or marks some ids. The
# upsert of version 3 also deletes those of version 2.
HISTORY = [("abc", 1), ("cd", 2), (None, 1), ("de", 3), ("de", None)]


def apply(notes, ids, version):
    if ids is None:
        return notes.delete(where={"version": version})
    if version is None:
        return notes.update(list(ids), [{"marked": True}] * len(ids))
    vectors, texts = [[version, ord(id)] for id in ids], [f"word v{version}"] * len(ids)
    metadata, replacing = (
        [{"version": version}] * len(ids),
        {"version": 2} if version == 3 else None,
    )
    return notes.upsert(list(ids), vectors, texts, metadata, replacing=replacing)


def applied(model, step):
    ids, version = step
    if ids is None:
        return {id: own for id, own in model.items() if own != version}
    if version is None:
        return model | {id: -model[id] for id in ids}
    kept = {id: own for id, own in model.items() if (own, version) != (2, 3)}
    return kept | dict.fromkeys(ids, version)


STATES = list(itertools.accumulate(HISTORY, applied, initial={}))


def state_of(notes):
    """Each id's version, on which its vector, text, words and fields must agree; or minus it."""
    state = {}
    for id, text, metadata, vector in notes.get(list(IDS)):
        version = metadata["version"]
        state[id] = -version if "marked" in metadata else version
        assert (text, vector.tolist()) == (f"word v{version}", [version, ord(id)])
    assert len(notes) == len(notes.search([1, 0], k=len(state) or 1)) == len(state)
    assert notes.count({"marked": True}) == sum(own < 0 for own in state.values())
    for version in (1, 2, 3):
        expected = {id for id in state if abs(state[id]) == version}
        assert {hit.id for hit in notes.search([1, 0], where={"version": version})} == expected
        assert {hit.id for hit in notes.search(keywords=f"v{version}")} == expected
    return state


def read(folder):
    with pdci.documents.open(folder, readonly=True) as reader:
        return state_of(reader)


def vector_count(folder):
    with pdci.open(folder / "index", readonly=True) as index:
        return len(index)


def around_each_write(patch, hook):
    """`hook(name, arguments, perform)` stands in for each call that changes either file."""

    def hooked(name, real):
        return lambda *arguments, **options: hook(
            name, arguments, lambda *other: real(*other or arguments, **options)
        )

    calls = [(os, name) for name in ("fsync", "replace", "unlink", "ftruncate")]
    for module, name in [*calls, (archive, "write_all")]:
        patch.setattr(module, name, hooked(name, getattr(module, name)))

    class Connection(sqlite3.Connection):
        executemany = hooked("executemany", sqlite3.Connection.executemany)

        def __exit__(self, kind, *error):
            try:
                if kind is None and self.total_changes:
                    hooked("commit", sqlite3.Connection.commit)(self)
            finally:
                self.rollback()

    def connect(address, real=sqlite3.connect, **options):
        return real(
            address, factory=Connection if "rwc" in address else sqlite3.Connection, **options
        )

    patch.setattr(sqlite3, "connect", connect)


class Disk:
    """What a kill, or a power cut, would leave at each write and sync.

    SQLite's own writes cannot be hooked. Its commits are taken to be on disk when they return,
    which its settings promise, and to be cut short anywhere in its log until then.
    """

    def __init__(self, folder):
        self.folder, self.step, self.remains = folder, 0, {}
        self.synced, self.synced_names = {}, {}

    def hook(self, name, arguments, perform):
        before = self.files("documents.sqlite*")
        result = perform()
        if name == "fsync":
            status, listed = os.fstat(arguments[0]), self.folder.glob("index/*")
            inodes = {f"index/{path.name}": path.stat().st_ino for path in listed}
            if stat.S_ISDIR(status.st_mode):
                self.synced_names = inodes
            for path, inode in inodes.items():
                if inode == status.st_ino:
                    if inode not in self.synced:  # so that its number is not used again
                        os.link(self.folder / path, self.folder.with_name(f"pin-{inode}"))
                    self.synced[inode] = (self.folder / path).read_bytes()
        if name == "commit":
            assert arguments[0].execute("PRAGMA synchronous").fetchall() == [(2,)]
            log = (self.folder / "documents.sqlite-wal").read_bytes()
            self.note(before | {"documents.sqlite-wal": log[:-2000]})
        self.look()
        return result

    def files(self, pattern):
        paths = (path for path in self.folder.glob(pattern) if not path.name.endswith("-shm"))
        return {path.relative_to(self.folder).as_posix(): path.read_bytes() for path in paths}

    def look(self):
        self.note(self.files("documents.sqlite*"))

    def note(self, database):
        cut = {path: self.synced.get(inode, b"") for path, inode in self.synced_names.items()}
        for index in (self.files("index/*"), cut):
            self.remains[tuple(sorted((database | index).items())), self.step] = None


def test_a_kill_or_a_power_cut_at_each_write_and_sync(tmp_path, monkeypatch):
    disk = Disk(tmp_path / "notes")
    with monkeypatch.context() as patch:
        around_each_write(patch, disk.hook)
        with pdci.documents.open(disk.folder) as notes:
            for step in HISTORY:
                apply(notes, *step)
                disk.step += 1
                disk.look()
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    had_strays = 0
    for number, (files, step) in enumerate(disk.remains):
        after = tmp_path / str(number)
        after.mkdir()
        for name, content in files:
            (after / name).parent.mkdir(exist_ok=True)
            (after / name).write_bytes(content)
        try:
            seen = read(after)
        except FileNotFoundError:  # it was never created
            seen = {}
        assert seen in STATES[step : step + 2]
        had_strays += bool(seen) and vector_count(after) > len(seen)
        with pdci.documents.open(after) as notes:
            assert state_of(notes) == seen
            assert not seen or vector_count(after) == len(seen)
            apply(notes, "e", 3)
        assert read(after) == applied(seen, ("e", 3))
    assert had_strays > 5


def each_failure(tmp_path, attempt, may_stand):
    """`attempt(update, n)` strikes at the nth chance, and gives (whether it did, and it raised)."""
    pdci.documents.open(good := tmp_path / "0").close()
    failures = 0
    for number, step in enumerate(HISTORY):
        old, new = STATES[number : number + 2]
        for chance in itertools.count(1):
            shutil.copytree(good, trial := tmp_path / f"{number}-{chance}")
            with pdci.documents.open(trial) as notes:
                assert state_of(notes) == old
                has_struck, has_raised = attempt(lambda: apply(notes, *step), chance)  # noqa: B023
                failures += has_raised
                state = state_of(notes)
                assert state == (old if has_raised else new) or (may_stand and state == new)
                assert read(trial) == state
                apply(notes, *step)
                assert (state_of(notes), vector_count(trial)) == (new, len(new))
            if not has_struck:
                good = trial
                break
            shutil.rmtree(trial)
    return failures


@pytest.mark.slow
def test_a_disk_that_fills_at_each_write(tmp_path, monkeypatch):
    room = [float("inf")]

    def hook(name, arguments, perform):
        if name not in ("write_all", "replace", "executemany", "commit"):
            return None if name == "fsync" else perform()
        room[0] -= 1
        if room[0] > 0:
            return perform()
        if name in ("executemany", "commit"):
            raise sqlite3.OperationalError("database or disk is full")
        if name == "write_all":
            perform(arguments[0], arguments[1][: len(arguments[1]) // 2])
        raise OSError(errno.ENOSPC, "No space")

    def attempt(update, chance):
        room[0] = chance
        try:
            update()
        except OSError as error:
            assert error.errno == errno.ENOSPC  # noqa: PT017
            return True, True
        else:
            return room[0] <= 0, False
        finally:
            room[0] = float("inf")

    around_each_write(monkeypatch, hook)
    assert each_failure(tmp_path, attempt, may_stand=False) > 30


@pytest.mark.parametrize("stride", [13, pytest.param(1, marks=pytest.mark.slow)])
def test_ctrl_c_at_each_call_and_return(tmp_path, monkeypatch, stride):
    """Those are where Python runs a signal's handler."""
    package = Path(pdci.documents.__file__).parent
    sources = {str(package / f"_{name}.py") for name in ("store", "tables", "postings", "matches")}

    def attempt(update, chance):
        left = [chance * stride]

        def interrupt(frame, event, argument):
            if event in ("call", "c_return") and frame.f_code.co_filename in sources:
                left[0] -= 1
                if not left[0]:
                    raise KeyboardInterrupt

        try:
            sys.setprofile(interrupt)
            update()
        except KeyboardInterrupt:
            return True, True
        finally:
            sys.setprofile(None)
        return False, False

    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    assert each_failure(tmp_path, attempt, may_stand=True) > 200 / stride


def test_an_update_from_a_signal_handler_is_refused(notes, monkeypatch):
    monkeypatch.setattr(pdci.DiskIndex, "flush", lambda index: apply(notes, "b", 2))
    with pytest.raises(RuntimeError, match="signal handler"):
        apply(notes, "a", 1)
    assert state_of(notes) == {}


@pytest.mark.one_in(2)
@pytest.mark.parametrize(("dim", "letters"), [(2, 3000), (900, 1)], ids=["database", "index"])
@needs_size_limit
def test_a_real_limit_on_files_loses_nothing(tmp_path, dim, letters):
    code = f"""
        import resource, numpy as np, pdci.documents
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_500_000, resource.RLIM_INFINITY))
        with pdci.documents.open("notes") as notes:
            try:
                for first in range(0, 10_000, 30):
                    ids = map(str, range(first, first + 30))
                    notes.upsert(ids, np.random.rand(30, {dim}), ["x" * {letters}] * 30)
            except OSError:
                print(first, len(notes), len(notes.search(np.ones({dim}), 10_000)))
    """
    first, *counts = map(int, run_python(code, tmp_path).split())
    with pdci.documents.open(tmp_path / "notes") as notes:
        assert [*counts, len(notes), vector_count(tmp_path / "notes")] == [first] * 4
        assert first > 60


def test_a_real_kill_loses_nothing(tmp_path):
    code = """if True:
        import itertools, sys, pdci.documents
        notes = pdci.documents.open(sys.argv[1])
        for version in itertools.count(1):
            notes.upsert(list("abcde"), [[version, 1]] * 5, [str(version)] * 5)
            print(version, flush=True)
    """
    for lines in (1, 30):
        command = [sys.executable, "-c", code, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
            printed = b"".join(writer.stdout.readline() for _ in range(lines))
            writer.kill()
            last = int((printed + writer.stdout.read()).split()[-1])
        for readonly in (True, False):
            with pdci.documents.open(tmp_path, readonly=readonly) as notes:
                versions = [(int(it.text), it.vector[0]) for it in notes.get(list(IDS))]
                assert versions in ([(last, last)] * 5, [(last + 1, last + 1)] * 5)
        assert vector_count(tmp_path) == 5
