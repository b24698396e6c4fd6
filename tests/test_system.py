"""What the operating system is asked: the limits of control groups, and extended attributes."""

from types import SimpleNamespace

import pytest

from mdcw_archive import system

LAYOUTS = {
    "version 2": (
        "0::/slurm/job/step\n",
        {
            "slurm/job/memory.max": "1000000",
            "slurm/cpu.max": "50000 100000",
            "slurm/job/step/memory.max": "max",
            "slurm/job/cpu.max": "max 100000",
        },
    ),
    "version 1": (
        "5:memory:/slurm/job\n3:cpu,cpuacct:/slurm/job\n",
        {
            "memory/slurm/memory.limit_in_bytes": "1000000",
            "cpu,cpuacct/slurm/job/cpu.cfs_quota_us": "50000",
            "cpu,cpuacct/slurm/job/cpu.cfs_period_us": "100000",
        },
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_least_limit_of_any_enclosing_group_holds(tmp_path, monkeypatch, layout):
    membership, files = LAYOUTS[layout]
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(system, "CGROUP_HIERARCHY", tmp_path)
    monkeypatch.setattr(system, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    assert (system.usable_memory(), system.usable_cores()) == (1_000_000, 1)


def test_extended_attributes_are_listed_on_macos(monkeypatch):
    def listxattr(path, names, size, options):
        names.raw = b"com.apple.FinderInfo\0tag\0"
        return 25

    monkeypatch.delattr(system.os, "listxattr", raising=False)
    monkeypatch.setattr(system.sys, "platform", "darwin")
    monkeypatch.setattr(system.ctypes, "CDLL", lambda _: SimpleNamespace(listxattr=listxattr))
    assert system.extended_attributes("a.tif") == ["com.apple.FinderInfo", "tag"]
