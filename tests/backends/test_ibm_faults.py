"""What the real client and IBM's service do that could cost money or mislead."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from ibm_server import INSTANCE, PAID_INSTANCE, program_of
from ibm_setup import EXPERIMENT, SUBMIT, assert_clean_failure, profile, states, total_shots
from qiskit_ibm_runtime import QiskitRuntimeService

import qlattice as ql
from qlattice.backends.ibm import connection
from qlattice.backends.remote import job
from qlattice.backends.store import BatchStore

pytestmark = [pytest.mark.long, pytest.mark.short_annealing]
PLAN = Path("run/batches/main/plan.json")
REAL_WAITS = connection.BACKOFF_SECONDS
TOO_LONG = [
    {"status": "Cancelled", "state": {"reason": "RAN TOO LONG", "reason_code": 1305}},
    {"status": "Cancelled - Ran too long"},
]


def couplers():
    circuit = BatchStore(PLAN.parent).circuits()["time-1"]
    return {
        frozenset(circuit.find_bit(q).index for q in x.qubits) for x in circuit if x.name == "cz"
    }


def test_the_quote_is_of_the_circuit_that_is_sent(server, cli):
    plain = cli(*SUBMIT, "--dry-run", "--json").json["circuits"]["time-1"]
    profile(twirling=True, dynamical_decoupling=True)
    cli(*SUBMIT)
    quoted = json.loads(PLAN.read_text())["circuits"]["time-1"]
    sent = ql.circuit_cost(
        program_of(server.jobs[0]).items[1].circuit, QiskitRuntimeService().backend("ibm_boston")
    )
    assert (quoted["fidelity"], quoted["duration"], quoted["qubits"]) == pytest.approx(
        (sent.fidelity, sent.duration, sent.qubits)
    )
    assert (quoted["fidelity"] < plain["fidelity"], quoted["qubits"]) == (True, plain["qubits"])
    assert (
        server.jobs[0]["params"]["quantum_program"]["passthrough_data"]["post_processor"][
            "options"
        ]["twirling"]["strategy"]
        == "active"
    )


def test_folds_reach_the_device_and_are_off_unless_asked_for(server, cli):
    profile(twirling=True)
    plan = cli(*SUBMIT, "--dry-run", "--json").json
    ways = plan["device_seconds_by_extrapolation"]
    assert plan["device_seconds"] == ways["off"] < ways["on"]
    cli(*SUBMIT, "--noise-extrapolation")
    gates = [item.circuit.count_ops().get("cz", 0) for item in program_of(server.jobs[0]).items]
    assert gates == [0, gates[1], 3 * gates[1], 5 * gates[1], 0, 0]
    assert json.loads(PLAN.read_text())["device_seconds"] == pytest.approx(ways["on"])
    assert not any(
        ql.dry_run("small.toml", backend=name)["circuits"].get("time-1-noise-3")
        for name in ("ibm_boston", "ibm_least_busy")
    )


def test_errors_are_taken_across_the_twirled_groups(server):
    profile(twirling=True)
    server.readout_flips = (0, 0.3)
    run = ql.run_experiment(ql.load_experiment("small.toml").replace(shots=6400), out="run")
    groups = BatchStore(PLAN.parent).groups["time-0"]
    means = [np.average([bits.count("1") for bits in g], weights=list(g.values())) for g in groups]
    stages, counts = run.result["snapshots"][0]["observables"], run.counts("time-0")
    independent = (
        np.std(np.repeat([bits.count("1") for bits in counts], list(counts.values()))) / 80
    )
    assert len(groups) == 100
    assert stages["raw"]["forks"]["error"] == pytest.approx(np.std(means, ddof=1) / 10, rel=0.2)
    assert stages["raw"]["forks"]["error"] > 1.8 * independent
    assert abs(stages["mitigated"]["forks"]["mean"] - 2) < 4 * stages["mitigated"]["forks"]["error"]


def test_a_twirled_chain_sends_only_the_shots_that_it_needs(server, cli):
    profile(twirling=True)
    Path("chain.toml").write_text(
        '[lattice]\nslices = 2\ncolumns = 2\n[experiment]\nkind = "quantum-mcmc"\n'
        "chains = 1\nrounds = 10\nsteps = 1"
    )
    cli("submit", "chain.toml", "--backend", "device.toml")
    program = program_of(server.jobs[0])
    assert [program.shots * item.shape[0] for item in program.items] == [1]


@pytest.mark.parametrize(
    ("instance", "expected"),
    [
        ("mine", (INSTANCE, "ibm_boston")),
        ("dear", (PAID_INSTANCE, "ibm_fez")),
        (None, (INSTANCE, "ibm_boston")),
    ],
)
@pytest.mark.parametrize("own_client", [False, True])
def test_the_least_busy_device_is_on_the_instance_that_was_meant(
    server, monkeypatch, recwarn, instance, expected, own_client
):
    server.instances = {
        PAID_INSTANCE: ("dear", "paid", ["ibm_boston", "ibm_fez"]),
        INSTANCE: ("mine", "free", ["ibm_boston"]),
    }
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", PAID_INSTANCE if instance else "auto")
    profile(device="least_busy", **({"instance": instance} if instance else {}))
    client = QiskitRuntimeService() if own_client else None
    assert ql.submit_experiment("small.toml", service=client).status()[0].state == "done"
    assert (server.jobs[0]["instance"], server.jobs[0]["backend"]) == expected
    assert any("No instance is named" in str(w.message) for w in recwarn) == (instance is None)


@pytest.mark.parametrize("ending", TOO_LONG)
def test_a_job_that_ran_too_long_gets_more_time_only_if_forced(server, cli, ending):
    server.new_job_state = "Running"
    cli(*SUBMIT)
    server.new_job_state = "Completed"
    server.jobs[0] |= ending | {"charge": 60}
    assert_clean_failure(cli("fetch", "run"), 1, "failed .it ran past its limit")
    assert_clean_failure(
        cli("submit", "run", "--retry"), 2, "60 s of device time are spent.*--force"
    )
    assert cli("submit", "run", "--retry", "--force").code == 0
    assert [sent["cost"] for sent in server.jobs] == [60, 120]
    assert cli("status", "run", "--json").json["device_seconds"] == 63
    assert "spent so far: 63.0 s" in cli("status", "run").out


def test_earlier_tries_count_against_the_cap(server, cli):
    server.new_job_state = "Running"
    cli(*SUBMIT)
    for charge, code in ((40, 0), (19, 2)):
        server.jobs[-1] |= {"status": "Failed", "charge": charge}
        assert cli("submit", "run", "--retry").code == code
    assert [sent["cost"] for sent in server.jobs] == [60, 20]


def test_a_sweep_shows_and_caps_its_total(server, cli):
    profile(max_device_seconds=6)
    scan = ("sweep", "small.toml", "--set", "kappa=-1,-0.8,-0.6")
    assert_clean_failure(cli(*scan), 2, "3 points need about 8 s.*cap is 6 s")
    assert not server.jobs
    server.charge = 5
    outcome = cli(*scan[:3], "kappa=-1,-0.8")
    assert ([sent["cost"] for sent in server.jobs], "have spent 5 s" in outcome.out) == ([3], True)
    assert "Device time spent: 10.0 s" in cli(*scan, "--force").out


def test_a_lagging_search_is_waited_for(server, cli, monkeypatch):
    monkeypatch.setattr(job, "SEARCH_LAG_SECONDS", 3)
    server.hidden_searches = 3
    server.fail("POST /jobs", 504, after=True)
    assert cli("run", "small.toml", "--out", "run").code == 0
    assert (len(server.jobs), total_shots()) == (1, 500)


@pytest.mark.parametrize(
    ("state", "fate"), [("Queued", "cancelled"), ("Completed", "had already run")]
)
def test_a_twin_is_told_of_and_set_aside(server, cli, state, fate):
    server.hidden_searches, server.new_job_state = 99, state
    server.fail("POST /jobs", 504, after=True)
    assert "sent again" in cli(*SUBMIT).err
    for sent in server.jobs:
        sent["hidden"] = 0
    assert re.search(f"created twice.*{fate}", cli("status", "run").err)
    next(sent for sent in server.jobs if sent["status"] != "Cancelled")["status"] = "Completed"
    assert (cli("fetch", "run").code, total_shots()) == (0, 500)
    assert ql.open_run("run").device_seconds == (6 if state == "Completed" else 3)


def test_a_retry_with_fractional_gates(server, cli):
    profile(fractional_gates=True)
    Path("small.toml").write_text(EXPERIMENT.replace("slices = 2", "slices = 3"))
    cli(*SUBMIT)
    assert "rzz" in program_of(server.jobs[0]).items[1].circuit.count_ops()
    server.jobs[0]["status"] = "Failed"
    assert states(cli("submit", "run", "--retry", "--json")) == ["done"]


def test_a_retry_avoids_a_coupler_that_has_died(server, cli):
    cli(*SUBMIT)
    server.jobs[0]["status"], server.dead_couplers = "Failed", {min(couplers(), key=sorted)}
    assert "compiled again" in cli("submit", "run", "--retry").err
    assert not couplers() & server.dead_couplers
    assert (cli("fetch", "run").code, len(server.jobs), total_shots()) == (0, 2, 500)


def test_a_dead_coupler_is_refused_once_there_are_counts_to_match(server, cli):
    profile(max_executions_per_job=1000)
    cli(*SUBMIT)
    server.jobs[0]["status"], server.dead_couplers = "Failed", couplers()
    assert_clean_failure(cli("submit", "run", "--retry"), 2, "does not fit ibm_boston.*dead")
    assert len(server.jobs) == 2


@pytest.mark.parametrize("loss", [{"status": "Deleted"}, {"result": ""}])
def test_a_lost_job_can_be_sent_again(server, cli, loss):
    cli(*SUBMIT)
    server.jobs[0] |= loss
    assert_clean_failure(cli("fetch", "run"), 1, "were lost.*--retry")
    assert (cli("submit", "run").code, len(server.jobs)) == (0, 1)
    assert cli("submit", "run", "--retry").code == cli("fetch", "run").code == 0
    assert (len(server.jobs), total_shots()) == (2, 500)


@pytest.mark.parametrize(
    "request_line", ["POST /jobs", "GET /backends/ibm_boston/configuration", "GET /backends"]
)
def test_a_rate_limit_of_a_minute_is_waited_out(server, cli, monkeypatch, request_line):
    waits = []
    monkeypatch.setattr(connection, "BACKOFF_SECONDS", REAL_WAITS)
    monkeypatch.setattr(connection, "time", type("Clock", (), {"sleep": waits.append}))
    server.hooks.append(
        lambda line, _: (429, {}) if line == request_line and sum(waits) <= 60 else None
    )
    assert (cli(*SUBMIT).code, len(server.jobs)) == (0, 1)


def test_a_lasting_429_is_not_called_a_missing_device(server, cli):
    server.fail("GET /backends/ibm_boston/configuration", 429, times=99)
    assert_clean_failure(cli(*SUBMIT), 1, "limiting requests")


def test_the_usage_limit_is_passed_on(server, cli):
    server.usage = {
        "usage_limit_reached": True,
        "usage_limit_seconds": 600,
        "usage_consumed_seconds": 600,
    }
    assert "warning: This instance has met its usage limit" in cli(*SUBMIT).err


def test_circuits_from_a_newer_qiskit_are_not_called_damaged(server, cli):
    server.fail("POST /jobs", 400)
    cli(*SUBMIT)
    (path := PLAN.with_name("circuits.qpy")).write_bytes(b"QISKIT\x63" + path.read_bytes()[7:])
    assert_clean_failure(cli(*SUBMIT), 2, "newer Qiskit")


def test_a_released_run_can_be_retried(server, released, cli):
    server.jobs[0]["status"], server.jobs[1]["status"] = "Completed", "Failed"
    assert states(cli("submit", "run", "--retry", "--json")) == ["fetched", "done"]
    assert (cli("fetch", "run").code, len(server.jobs), total_shots()) == (0, 3, 512)
