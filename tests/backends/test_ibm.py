"""The real IBM client, against the server of ibm_server.py."""

import itertools
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from ibm_server import INSTANCE
from ibm_setup import EXPERIMENT, SUBMIT, assert_clean_failure, profile, states, total_shots
from processes import exit_code, spawn
from qiskit_ibm_runtime import QiskitRuntimeService
from stat_checks import Z_LIMIT
from stored_runs import leaves

import qlattice as ql
from qlattice.backends.store import BatchStore

pytestmark = pytest.mark.short_annealing


def test_the_guard_stops_other_addresses():
    with pytest.raises(SystemExit, match="tried to reach"):
        sys.audit("socket.connect", socket.socket(), ("192.0.2.1", 443))


@pytest.mark.long
def test_submit_then_fetch_in_a_new_process(server, cli):
    profile(twirling=True, dynamical_decoupling=True, mode="batch")
    server.new_job_state = "Queued"
    assert states(cli(*SUBMIT, "--shots", 1000, "--json")) == ["queued"]
    assert cli("fetch", "run").code == 3
    server.jobs[0]["status"] = "Running"
    assert states(cli("status", "run", "--json")) == ["running"]
    server.jobs[0]["status"] = "Completed"
    fetched = subprocess.run(
        [sys.executable, "-m", "qlattice", "fetch", "run", "--json"], capture_output=True, text=True
    )
    assert fetched.returncode == 0, fetched.stderr
    result = json.loads(fetched.stdout)
    assert (len(server.jobs), server.jobs[0]["session_id"], server.jobs[0]["cost"]) == (
        1,
        "the-batch",
        60,
    )
    assert "PATCH /sessions/the-batch" in server.requests
    assert (result["backend"]["instance"], result["backend"]["job_ids"]) == (INSTANCE, ["job0"])
    assert result["backend"]["calibration"]["cz_error"]["median"] < 0.01
    last = result["snapshots"][-1]
    assert last["shots"] == 1024
    mitigated, ideal = (last["observables"][stage]["forks"] for stage in ("mitigated", "ideal"))
    assert abs(mitigated["mean"] - ideal["mean"]) < Z_LIMIT * mitigated["error"] < 0.15
    assert ideal["mean"] > 2.3

    server.token_is_valid, before = False, len(server.requests)
    again = cli("report", shutil.move("run", "moved"), "--json").json
    # The bias is forecast in single precision, which a kernel from the cache rounds otherwise.
    for (path, first), (same, second) in zip(
        leaves(result["snapshots"]), leaves(again["snapshots"]), strict=True
    ):
        assert path == same
        assert second == (pytest.approx(first, abs=1e-6) if isinstance(first, float) else first)
    assert len(server.requests) == before


@pytest.mark.long
def test_run_waits_on_the_least_busy_device_with_fractional_gates(server, cli):
    profile(device="least_busy", twirling=True, fractional_gates=True)
    server.readout_flips = (0.03, 0.03)
    server.new_job_state = "Queued"
    Path("small.toml").write_text(EXPERIMENT.replace("slices = 2", "slices = 3"))

    def finish_on_a_later_look(line, is_after):
        if server.requests.count("GET /jobs/job0") > 3:
            server.jobs[0]["status"], server.queues["ibm_fez"] = "Completed", 99

    server.hooks.append(finish_on_a_later_look)
    outcome = cli("run", "small.toml", "--out", "run", "--json")
    assert outcome.code == 0, outcome.err
    result = outcome.json
    assert result["backend"]["name"] == server.jobs[0]["backend"] == "ibm_fez"
    assert "rzz" in BatchStore(Path("run/batches/main")).circuits()["time-1"].count_ops()
    stages = result["snapshots"][-1]["observables"]
    for name in ("forks", "curvature"):
        mitigated, ideal = stages["mitigated"][name], stages["ideal"][name]
        assert abs(mitigated["mean"] - ideal["mean"]) < Z_LIMIT * mitigated["error"] < 0.25


def test_own_service_and_backend_objects(server, monkeypatch):
    service = QiskitRuntimeService()
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    ql.submit_experiment("small.toml", out="run", service=service)
    assert ql.open_run("run", service=service).fetch()[0].state == "fetched"
    assert (
        ql.run_experiment("small.toml", backend=service.backend("ibm_fez")).result["backend"][
            "name"
        ]
        == "ibm_fez"
    )


@pytest.mark.long
def test_work_is_split_and_one_failed_job_is_resent_alone(server, cli):
    profile(max_executions_per_job=1000)
    assert states(cli(*SUBMIT, "--shots", 700, "--json")) == ["done"] * 3
    server.jobs[1]["status"] = "Failed"
    assert_clean_failure(cli("fetch", "run"), 1, "1 of 3 jobs failed.*fridge.*--retry")
    assert states(cli("submit", "run", "--json")) == ["fetched", "failed", "fetched"]
    assert_clean_failure(cli("report", "run"), 2, "lacks some counts")
    assert states(cli("submit", "run", "--retry", "--json")) == ["fetched", "done", "fetched"]
    assert cli("fetch", "run", "--json").json["backend"]["job_ids"] == ["job0", "job3", "job2"]
    assert total_shots() == 700


def test_cancel_keeps_what_is_done(server, cli):
    profile(max_executions_per_job=1000)
    server.new_job_state = "Queued"
    cli(*SUBMIT)
    server.jobs[0]["status"] = "Completed"
    assert states(cli("cancel", "run", "--json")) == ["fetched", "cancelled"]
    assert_clean_failure(cli("run", "run"), 1, "were cancelled")
    assert len(server.jobs) == 2


@pytest.mark.long
@pytest.mark.parametrize("code", [429, 500, 503])
def test_passing_errors_are_waited_out(server, cli, code):
    for request in ("POST /jobs", "GET /jobs", "GET /jobs/job0/results"):
        server.fail(request, code, times=2)
    assert cli("run", "small.toml", "--out", "run").code == 0
    assert len(server.jobs) == 1


@pytest.mark.long
@pytest.mark.parametrize(
    ("code", "message"),
    [(429, "limiting requests"), (500, "nothing is lost"), (400, "refused <token>")],
)
def test_lasting_errors_lose_nothing(server, cli, code, message):
    for request, command in (("POST /jobs", SUBMIT), ("GET /jobs/job0/results", ("fetch", "run"))):
        server.fail(request, code, times=99)
        assert_clean_failure(cli(*command), 1, message)
        server.hooks.clear()
        assert cli(*command).code == 0
    assert (len(server.jobs), total_shots()) == (1, 500)


def test_expired_token_and_no_account(server, cli, monkeypatch):
    cli(*SUBMIT)
    server.token_is_valid = False
    assert_clean_failure(cli("fetch", "run"), 1, "save a new token")
    server.token_is_valid = True
    server.fail("GET /jobs", 401)
    assert_clean_failure(cli("fetch", "run"), 1, "save a new token")
    assert cli("fetch", "run").code == 0
    assert_clean_failure(cli("run", "small.toml", "--backend", "ibm_nowhere"), 1, "no such device")
    monkeypatch.delenv("QISKIT_IBM_TOKEN")
    assert_clean_failure(cli("run", "small.toml"), 2, "QISKIT_IBM_TOKEN.*save_account")


@pytest.mark.parametrize("init_errors", [{}, {q: (q + 1) / 1000 for q in range(0, 12, 2)}])
def test_published_reset_errors_are_kept_with_the_run_and_put_in_its_bars(server, init_errors):
    server.init_errors = init_errors
    profile(noise_rescaling=True, twirling=True)
    keys = {"kind": "quench", "start": {"flat": 2}, "steps": 2, "snapshots": 1, "time": 0.4}
    tables = {"ring": {"forks": 2}, "experiment": keys, "run": {"shots": 1000}}
    result = ql.run_experiment(tables, backend="device.toml", out="run").result
    peaks = result["snapshots"][1]["observables"]["rescaled"]["peaks"]
    assert peaks["leaves_out"] == (None if init_errors else "reset errors")
    assert ("the device publishes" in result["quote"]["text"]) == bool(init_errors)

    plan = BatchStore(Path("run/batches/main")).plan
    if init_errors:
        # The echo reads each qubit where it began. A qubit with no entry gets the mean.
        expected = [init_errors.get(q, 0.006) for q in plan.circuits["time-1-echo"].layout]
        assert plan.reset_errors["time-1"] == pytest.approx(expected)
    else:
        assert "reset_errors" not in plan.to_dict()


def test_dry_run_and_the_cap_submit_nothing(server, cli):
    profile(max_device_seconds=5)
    plan = cli("run", "small.toml", "--shots", 50_000, "--dry-run", "--json").json
    assert plan["device_seconds"] == pytest.approx(2 + 4 * 50_000 * 250e-6, rel=0.03)
    refused = cli(*SUBMIT, "--shots", 50_000)
    assert_clean_failure(refused, 2, "the cap is 5 s")
    assert not server.jobs
    assert not Path("run").exists()
    shots = re.search(r"at most ([\d,]+) shots", refused.err)[1].replace(",", "")
    assert cli(*SUBMIT, "--shots", shots).code == 0
    assert cli("submit", "small.toml", "--shots", 50_000, "--force").code == 0
    assert [job["cost"] > 50 for job in server.jobs] == [False, True]


@pytest.mark.long
def test_quantum_chain_runs_round_by_round(server, cli):
    Path("chain.toml").write_text(
        '[lattice]\nslices = 2\ncolumns = 2\n[experiment]\nkind = "quantum-mcmc"\nchains = 3\n'
        "rounds = 10\nsteps = 1\n"
    )
    cli("submit", "chain.toml", "--backend", "device.toml", "--out", "run")
    assert (cli("fetch", "run").code, len(server.jobs)) == (3, 1)
    assert cli("run", "run", "--json").json["chain"]["samples"] == 3 * 8
    assert len(server.jobs) == 10


def test_a_wide_lattice_gets_a_mitigated_and_an_ideal_volume(server):
    server.qubits, server.readout_flips = 40, (0.03, 0.03)
    wide = ql.load_experiment("small.toml").replace(
        columns=9, topology="strip", order=1, shots=1000
    )
    stages = ql.run_experiment(wide).result["snapshots"][-1]["observables"]
    raw, mitigated, ideal = (stages[name]["forks"] for name in ("raw", "mitigated", "ideal"))
    assert abs(mitigated["mean"] - ideal["mean"]) < Z_LIMIT * mitigated["error"]
    assert abs(raw["mean"] - ideal["mean"]) > Z_LIMIT * mitigated["error"]


@pytest.mark.long
def test_a_sweep_pays_for_each_point_once(server):
    for values in ([-1.0], [-1.0, -0.5]):
        assert not ql.sweep("small.toml", {"kappa": values}).failures
    assert len(server.jobs) == 2


def test_a_released_run_is_fetched_with_no_job_sent_again(server, released, cli):
    assert states(cli("submit", "ibm-experiment.toml", "--out", "run", "--json")) == ["queued"] * 2
    assert cli("fetch", "run").code == 3
    for job in server.jobs:
        job["status"] = "Completed"
    assert cli("run", "ibm-experiment.toml", "--out", "run").code == 0
    assert ("POST /jobs" in server.requests, total_shots()) == (False, 512)


def assert_complete(server, folder):
    """One job for each of the two parts, and all of their shots."""
    assert Counter(job["tags"][0] for job in server.jobs).most_common()[0][1] == 1
    assert (len(server.jobs), total_shots(folder)) == (2, 500)
    assert Path(folder, "report.html").exists()


@pytest.mark.long
def test_killed_at_each_write_of_submit(server, cli):
    profile(max_executions_per_job=1000)
    for stage in itertools.count(1):
        code = exit_code(spawn("submit", "small.toml", kill_at_write=stage))
        assert cli("submit", "small.toml").code == cli("fetch", "runs/small-1").code == 0
        assert_complete(server, "runs/small-1")
        if code == 0:
            break
        assert code == -signal.SIGKILL
        shutil.rmtree("runs")
        server.jobs.clear()
    assert stage > 12


@pytest.mark.long
@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("job", [1, 2])
def test_killed_while_a_job_is_being_created(server, cli, job, after):
    profile(max_executions_per_job=1000)

    def kill(line, is_after):
        if line == "POST /jobs" and is_after == after and server.requests.count(line) == job:
            os.kill(process.pid, signal.SIGKILL)
            return 500, {}

    server.hooks.append(kill)
    process = spawn(*SUBMIT)
    assert exit_code(process) == -signal.SIGKILL
    assert cli(*SUBMIT).code == cli("fetch", "run").code == 0
    assert_complete(server, "run")


@pytest.mark.long
def test_killed_at_each_write_of_fetch(server, cli):
    profile(max_executions_per_job=1000)
    cli(*SUBMIT)
    for stage in itertools.count(1):
        code = exit_code(
            spawn("fetch", folder := shutil.copytree("run", f"copy-{stage}"), kill_at_write=stage)
        )
        assert cli("fetch", folder).code == 0
        assert_complete(server, folder)
        if code == 0:
            break
    assert stage > 8


@pytest.mark.long
def test_two_submits_and_two_fetches_at_once(server):
    profile(max_executions_per_job=1000)
    for command in (("submit", "small.toml"), ("fetch", "runs/small-1")):
        assert list(map(exit_code, [spawn(*command), spawn(*command)])) == [0, 0]
    assert_complete(server, "runs/small-1")
    assert sum(line.endswith("results") for line in server.requests) == 2
