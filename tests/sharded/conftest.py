import pytest
from clusters import connect
from distributed import Client


@pytest.fixture(scope="module")
def cluster():
    with connect(2) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(2, timeout=60)
    return cluster
