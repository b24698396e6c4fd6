"""Against a real Dask scheduler and workers, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time

from mdcw_archive.workers import cluster
from tests.running import contents, make_scans, run, start
from tests.workers.clusters import distributed, running_cluster


def test_a_cluster_that_loses_a_worker_writes_the_same_bytes_for_every_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make_scans(tmp_path / "scans", 40, 256, 256)
    run("pack", "scans", "-o", "local")
    with running_cluster(tmp_path, 2) as (address, workers, _):
        monkeypatch.chdir(tmp_path / "scans")  # which is not where the workers are
        there = ("--scheduler", address)
        with start("pack", ".", "-o", "../far", "--json", *there, stdout=subprocess.PIPE) as process:
            first = json.loads(process.stdout.readline())
            workers[0].kill()
            process.communicate()
        assert process.returncode == 0
        assert (first["path"], first["output"]) == ("./0.tif", "../far/0.tif.mdcw")
        assert contents(tmp_path / "far") == contents(tmp_path / "local")
        for archive, flags in (("../local", ()), ("../far", there)):
            run("truncate", archive, "--total-size", "100KB", "--in-place", *flags)
            run("truncate", archive, "--bpp", 0.2, "-o", f"{archive}-cut", *flags)
            run("unpack", archive, *flags)
        for ending in ("", "-cut", "-restored"):
            assert contents(tmp_path / f"far{ending}") == contents(tmp_path / f"local{ending}")
        verifying = ("verify", "../far", "--source", ".")
        assert run(*verifying, *there).out == run(*verifying).out


def test_a_cluster_that_cannot_do_the_work_says_why(scans, tmp_path, monkeypatch):
    """/proc/self differs between processes, as a path does between machines that share no file system."""
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.5)
    with running_cluster(tmp_path, 1) as (address, (worker,), _):
        flags = ("-o", tmp_path / "out", "--scheduler", address)
        unseen = f"/proc/self/task/{os.getpid()}/root{scans}"
        if os.path.exists(unseen):
            assert f"cannot see {unseen}" in run("pack", unseen, *flags, status=1).err
        worker.kill()
        with distributed.Client(address, set_as_default=False) as client:
            deadline = time.monotonic() + 60
            while client.nthreads() and time.monotonic() < deadline:
                time.sleep(0.05)
        assert "has no workers" in run("pack", scans, *flags, status=1).err


def test_an_unreachable_scheduler_is_one_line_and_nothing_is_written(scans, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        error = run("pack", scans, "--scheduler", address, status=1).err
    assert error == f"mdcw-archive: {address}: cannot reach a Dask scheduler there; check the address\n"
    assert not (tmp_path / "scans-mdcw").exists()


def test_a_missing_extra_is_named(scans, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ".[cluster]" in run("pack", scans, "--scheduler", "tcp://127.0.0.1:1", status=2).err
