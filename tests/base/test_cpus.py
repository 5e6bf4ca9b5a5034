"""`workers=-1` keeps to a container's quota."""

import math

import pytest

from pdci._base import checks, cpus


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/a/b", {"a/cpu.max": "200 100", "a/b/cpu.max": "max 100", "cpu.max": "900 100"}, 2),
        (
            "3:cpuset:/\n2:cpu,cpuacct:/docker/x",
            {"cpu/cpu.cfs_quota_us": "50\n", "cpu/cpu.cfs_period_us": "100\n"},
            0.5,
        ),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100\n"}, math.inf),
    ],
)
def test_the_quota(tmp_path, groups, files, expected):
    for name, text in (files | {"groups": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpus.quota(str(tmp_path / "groups"), str(tmp_path)) == expected


def test_a_part_of_a_cpu_is_one_worker(monkeypatch):
    monkeypatch.setattr(cpus, "quota", lambda: 0.5)
    assert (checks.worker_count(-1), checks.worker_count(5)) == (1, 5)
