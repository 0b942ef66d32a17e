import csv
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import distributed
import pytest
from stat_checks import Z_LIMIT

import qlattice as ql
from qlattice.experiments.sweeps import cluster, workers

BASE = """
[lattice]
slices = 2
columns = 4
[experiment]
kind = "path-integral"
monte_carlo_samples = 5000
[run]
shots = 2000
[sweep]
kappa = [-1.0, -0.8]
"""
KAPPAS = [-1.0, -0.9, -0.8, -0.7, -0.6, -0.5]


@pytest.fixture(autouse=True)
def base_file(scratch_folder):
    Path("base.toml").write_text(BASE)


@pytest.mark.long
def test_widened_sweeps_compute_only_what_is_missing_and_failures_stay_alone(cli):
    first = cli("sweep", "base.toml", "--workers", 1, "--json").json
    assert (first["computed"], first["reused"], first["path"]) == (2, 0, "runs/base-sweep")
    Path(first["path"], "points", first["rows"][0]["point"], "result.json").unlink()
    outcome = cli(
        "sweep",
        "base.toml",
        "--set",
        "experiment.kappa=-1,-0.8,-0.6,-25",
        "--workers",
        2,
        "--json",
    )
    second = outcome.json
    assert (outcome.code, second["computed"], second["reused"]) == (1, 2, 1)
    assert [(f["point"], "kappa" in f["error"]) for f in second["failures"]] == [
        ({"kappa": -25}, True)
    ]
    assert second["rows"][: len(first["rows"])] == first["rows"]
    with open("runs/base-sweep/sweep.csv", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["observable"] == "forks"]
    assert [row["source"] for row in rows] == ["quantum", "monte_carlo", "exact"] * 3
    for row in rows:
        assert row["measure"].endswith("F ≤ 5")
        exact = ql.exact_solution(2, float(row["kappa"]), max_forks=5).mean_forks
        assert abs(float(row["mean"]) - exact) <= Z_LIMIT * float(row["error"]) + 1e-12
    assert cli("report", Path(first["path"], "points", rows[0]["point"])).code == 0


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_gives_the_same_table():
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=True
    ) as local:
        start = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            local.scheduler_address,
            "--host=127.0.0.1",
            "--nthreads=1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address=127.0.0.1:0",
        ]
        crew = [subprocess.Popen(start, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            local.wait_for_workers(2, timeout=30)

            def kill_halfway(task, done, total):
                if done == 2:
                    crew[0].kill()

            found = ql.sweep(
                "base.toml",
                {"kappa": KAPPAS},
                out="cluster",
                scheduler=local.scheduler_address,
                progress=kill_halfway,
            )
            assert [worker.poll() for worker in crew] == [-9, None]
        finally:
            for worker in crew:
                worker.kill()
    assert (found.computed, found.failures) == (6, [])
    ql.sweep("base.toml", {"kappa": KAPPAS}, out="local", workers=1)
    assert Path("cluster/sweep.csv").read_text() == Path("local/sweep.csv").read_text()


class Fatal:
    """Ends the process that unpickles it, as the kernel would on running out of memory."""

    def __reduce__(self):
        import os

        return os._exit, (1,)


@pytest.mark.long
def test_a_point_that_kills_its_process_fails_alone():
    outcomes = dict(
        workers.on_this_machine({"fatal": Fatal(), "merely wrong": (None, None)}, 1, False)
    )
    assert "process died" in outcomes["fatal"]
    assert "AttributeError" in outcomes["merely wrong"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--set", "kapa=1"], "did you mean 'kappa'"),
        (["--set", "kappa"], "no values"),
        (["--set", "slices=9,10"], "slices"),
        (["--out", "."], "holds no sweep"),
    ],
)
def test_bad_sweeps(cli, options, message):
    outcome = cli("sweep", "base.toml", *options)
    assert (outcome.code, message in outcome.err) == (2, True)


@pytest.mark.long
def test_keys_can_change_together():
    base = {"lattice": {"slices": 2}, "experiment": {"kind": "monte-carlo", "samples": 1000}}
    pairs = [{"kappa": -1, "topology": "strip"}, {"kappa": -0.9, "topology": "torus"}]
    found = ql.sweep(base, {"together": pairs}, workers=1)
    assert {(row["kappa"], row["topology"]) for row in found.rows} == {
        (-1, "strip"),
        (-0.9, "torus"),
    }
    with pytest.raises(ql.InputError, match="same keys"):
        ql.sweep(base, {"together": [pairs[0], {"kappa": -1}]})


POOL_WORKER = SimpleNamespace(daemon=True)
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}


@pytest.mark.long
def test_force_reaches_the_simulated_points(monkeypatch):
    monkeypatch.setattr("qlattice.experiments.runs.refusal.MIN_FIDELITY", 0.999)
    monkeypatch.setattr("qlattice.experiments.sweeps.workers.current_process", lambda: POOL_WORKER)
    tables = {"lattice": {"slices": 2, "columns": 2}, "experiment": {"kind": "path-integral"}}
    scan = {"backend": ["fake_heron"], "shots": [200], "monte_carlo_samples": [1000]}
    assert "lost in noise" in ql.sweep(tables, scan).failures[0]["error"]
    assert ql.sweep(tables, scan, force=True).failures == []


def test_a_scheduler_with_no_worker_is_told_of(monkeypatch):
    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "LONGEST_WAIT_SECONDS", 0.3)
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as empty,
        pytest.warns(ql.QlatticeWarning, match="no worker"),
        pytest.raises(ql.BackendError, match="no worker for"),
    ):
        ql.sweep("kappa_sweep", scheduler=empty.scheduler_address)


@pytest.mark.long
def test_a_worker_with_another_version_is_refused():
    def pretend():
        import qlattice

        qlattice.__version__ = "0.0.1"

    with distributed.LocalCluster(n_workers=1, **LOOPBACK) as other, other.get_client() as client:
        client.run(pretend)
        with pytest.raises(ql.BackendError, match=r"a worker has qlattice 0\.0\.1"):
            ql.sweep("kappa_sweep", scheduler=other.scheduler_address)
    assert "install the same" in cluster._checked_point(None, False, "0.0.1")
