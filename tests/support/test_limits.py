"""Memory and cores on made-up trees of control groups."""

import os

import pytest

from jmls.estimation.search.workers import Workers
from jmls.support import cgroups, cores, memory
from jmls.support.cores import available_cores
from jmls.support.spare_cores import spare_cores

MB = 2**20
V2 = ("/", "unified", "cgroup2 cgroup2 rw,nsdelegate")
V1_MEMORY = ("/", "memory", "cgroup cgroup rw,memory")
V1_CPU = ("/", "cpu,cpuacct", "cgroup cgroup rw,cpu,cpuacct")


@pytest.fixture
def limits(tmp_path, monkeypatch):
    """The (bytes, cores) that a process in the given groups finds on a machine of 64 cores."""
    top = tmp_path / "with space"
    monkeypatch.setattr(cgroups, "_PROCESS", top)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)

    def find(groups, mounts, files):
        escaped = str(top).replace(" ", r"\040")
        table = [
            f"30 25 0:26 {root} {escaped}/{at} rw shared:4 - {how}" for root, at, how in mounts
        ]
        for name, text in {"cgroup": groups, "mountinfo": "\n".join(table), **files}.items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{text}\n")
        memory.limit.cache_clear()
        return memory.limit(), available_cores()

    yield find
    memory.limit.cache_clear()


def test_the_tightest_group_above_the_process_counts(limits):
    files = {
        "unified/slurm/memory.max": 900 * MB,
        "unified/slurm/cpu.max": "250000 100000",
        "unified/slurm/job/memory.max": 300 * MB,
        "unified/slurm/job/cpu.max": "800000 100000",
        "unified/slurm/job/task/memory.max": "max",
        "unified/slurm/job/task/cpu.max": "max 100000",
        "unified/slurm/other/memory.max": MB,
    }
    assert limits("0::/slurm/job/task", [V2], files) == (300 * MB, 3)
    with pytest.raises(ValueError, match=r"a fit would need about 1\.0 GB.* 0\.3 GB"):
        memory.require(1e9, "a fit")


def test_version_1_has_a_tree_for_each_controller(limits):
    groups = "5:cpuset:/other\n4:memory:/job/step\n3:cpu,cpuacct:/batch/job\n0::/"
    files = {
        "memory/job/memory.limit_in_bytes": 200 * MB,
        "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
        "cpu,cpuacct/batch/cpu.cfs_quota_us": 100000,
        "cpu,cpuacct/batch/cpu.cfs_period_us": 50000,
        "cpu,cpuacct/batch/job/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/batch/job/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/other/cpu.cfs_quota_us": 1000,
        "cpu,cpuacct/other/cpu.cfs_period_us": 100000,
    }
    assert limits(groups, [V2, V1_MEMORY, V1_CPU], files) == (200 * MB, 2)


def test_a_container_sees_its_own_group_as_the_top(limits):
    files = {"unified/memory.max": 100 * MB, "unified/inner/cpu.max": "20000 100000"}
    assert limits("0::/inner", [V2], files) == (100 * MB, 1)
    assert limits("0::/docker/abc/inner", [("/docker/abc", *V2[1:])], files) == (100 * MB, 1)


def test_a_limit_above_a_version_1_container_counts(limits):
    files = {"memory/memory.stat": f"cache 0\nhierarchical_memory_limit {150 * MB}"}
    mounts = [("/pod/abc", *V1_MEMORY[1:])]
    assert limits("4:memory:/pod/abc", mounts, files) == (150 * MB, 64)


def test_a_quota_adds_no_cores(limits):
    assert limits("0::/", [V2], {"unified/cpu.max": "12800000 100000"})[1] == 64


@pytest.mark.parametrize("groups", ["", "nonsense", "0::/", "0::/../outside"])
def test_what_cannot_be_read_is_no_limit(limits, groups):
    unlimited = limits("", [], {})
    files = {"unified/memory.max": "", "unified/cpu.max": "1 0", "outside/memory.max": MB}
    assert limits(groups, [V2, ("/", "odd", "")], files) == unlimited
    assert unlimited[1] == 64


def test_a_system_without_control_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path / "absent")
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    assert available_cores() == 6


@pytest.mark.parametrize(
    ("share", "expected"), [("1", 1), (" 3,2", 3), ("99", 8), ("", 8), ("0", 8), ("many", 8)]
)
def test_the_share_that_a_pool_gives_limits_only_the_default(monkeypatch, share, expected):
    monkeypatch.setattr(cores, "available_cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", share)
    for asked, n_jobs in [(None, expected), (5, 5)]:
        with spare_cores(asked) as processes, Workers(asked) as threads:
            assert (processes.n_jobs, threads.n_jobs) == (n_jobs, n_jobs)
