import itertools
import shlex

import hypothesis
import pytest
from support import using_kernel

import pdci
from pdci import _cli
from pdci._base.tuning import Tuning
from pdci._kernels import dispatch

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(params=dispatch.supported())
def kernel(request):
    """Runs a test under each kernel that this CPU has."""
    with using_kernel(request.param):
        yield request.param


@pytest.fixture
def calls_of(monkeypatch):
    """`calls_of(owner, name)` is a list that gains an entry at each later call of that function."""

    def watch(owner, name):
        calls, real = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: calls.append(name) or real(*given))
        return calls

    return watch


@pytest.fixture
def tune_folders(monkeypatch):
    """`tune_folders(**tuning)` gives `pdci.open` other thresholds."""
    return lambda **tuning: monkeypatch.setattr(pdci.DiskIndex, "_tuning", Tuning(**tuning))


@pytest.fixture(scope="module")
def threads():
    """A Dask client whose workers are in this process, and so see its patches."""
    from clusters import connect
    from distributed import Client

    with (
        connect(2, processes=False, host=None) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    """Runs the command line in an empty folder, and gives (standard output, standard error)."""
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        try:
            found = _cli.main(shlex.split(line))
        except SystemExit as exit:
            found = exit.code
        out, err = capfd.readouterr()
        assert found == status, err
        if status:
            assert err.splitlines()[-1].startswith("pdci: error: ")
            assert all(line.startswith("pdci: note: ") for line in err.splitlines()[:-1])
        return out, err

    return command


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests that are marked slow")
    parser.addoption("--thin", type=int, default=1, help="run one in so many of each test's cases")


@pytest.hookimpl(trylast=True)  # so that it thins what -k and -m have chosen
def pytest_collection_modifyitems(config, items):
    if not config.getoption("slow"):
        slow = [item for item in items if item.get_closest_marker("slow")]
        config.hook.pytest_deselected(items=slow)
        items[:] = [item for item in items if not item.get_closest_marker("slow")]
    by_test = itertools.groupby(items, key=lambda item: item.nodeid.partition("[")[0])
    step = config.getoption("thin")  # from the last case, since the first has the slowest kernel
    items[:] = [item for _, cases in by_test for item in list(cases)[::-step][::-1]]
