"""No job is paid for twice, or past the cap, whatever the service does."""

import json
import math
import random
import re
import time
import warnings
from pathlib import Path

import pytest
import requests
from ibm_cloud_sdk_core.token_managers.token_manager import TokenManager
from ibm_server import INSTANCE, PAID_INSTANCE, program_of
from ibm_setup import EXPERIMENT, SUBMIT, assert_clean_failure, profile, states, total_shots
from qiskit_ibm_runtime import QiskitRuntimeService

import qlattice as ql
from qlattice.backends import planning
from qlattice.backends.remote import job
from qlattice.backends.store import BatchStore

pytestmark = [pytest.mark.long, pytest.mark.short_annealing]
BOTH = {
    PAID_INSTANCE: ("dear", "paid", ["ibm_boston", "ibm_fez"]),
    INSTANCE: ("mine", "free", ["ibm_boston"]),
}


def couplers_of(sent):
    circuits = [item.circuit for item in program_of(sent).items]
    return {
        frozenset(c.find_bit(q).index for q in x.qubits)
        for c in circuits
        for x in c
        if x.name == "cz"
    }


def test_a_higher_cap_carries_the_same_run_on(server, cli):
    server.new_job_state = "Queued"
    cli("submit", "small.toml")
    profile(max_device_seconds=200, mode="batch")
    cli("submit", "small.toml")
    assert (len(server.jobs), len(list(Path("runs").glob("small-*")))) == (1, 1)
    server.jobs[0] |= {"status": "Failed", "charge": 59}
    assert cli("submit", "small.toml", "--retry").code == 0


def test_a_wider_sweep_with_a_higher_cap_reuses_its_points(server):
    profile(max_device_seconds=7)
    ql.sweep("small.toml", {"kappa": [-1, -0.9]})
    profile(max_device_seconds=30)
    wider = ql.sweep("small.toml", {"kappa": [-1, -0.9, -0.8]})
    assert (wider.reused, wider.computed, len(server.jobs)) == (2, 1, 3)


def test_a_released_run_is_found_under_a_new_cap(server, released, cli):
    text = Path("ibm-profile.toml").read_text()
    Path("ibm-profile.toml").write_text(
        re.sub("max_device_seconds.*", "", text) + "\nmax_device_seconds = 500"
    )
    outcome = cli("submit", "ibm-experiment.toml", "--out", "run")
    assert (outcome.code, len(server.jobs)) == (0, 2)


@pytest.mark.parametrize("code", [429, 503])
@pytest.mark.parametrize("instances", [BOTH, {INSTANCE: BOTH[INSTANCE]}], ids=["two", "one"])
@pytest.mark.parametrize("own_client", [False, True])
def test_one_failed_list_of_devices_changes_nothing(
    server, monkeypatch, recwarn, code, instances, own_client
):
    server.instances = dict(reversed(instances.items()))
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", "auto")
    server.fail("GET /backends", code)
    ql.submit_experiment("small.toml", service=QiskitRuntimeService() if own_client else None)
    assert [sent["instance"] for sent in server.jobs] == [INSTANCE]


def test_a_paid_instance_is_not_chosen_unasked(server, monkeypatch, cli):
    server.instances = BOTH
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", "auto")
    profile(device="ibm_fez")
    assert_clean_failure(cli(*SUBMIT), 2, "only the paid instance 'dear'")
    assert not server.jobs


def test_the_guard_runs_from_the_unsure_answer(server, cli, monkeypatch):
    monkeypatch.setattr(job, "SEARCH_LAG_SECONDS", 1.5)
    server.hidden_searches = 2
    server.hooks.append(lambda line, after: time.sleep(1.6 * (line == "POST /jobs" and after)))
    server.fail("POST /jobs", 504, after=True)
    assert (cli(*SUBMIT).code, len(server.jobs)) == (0, 1)


def test_a_failure_before_the_request_leaves_no_doubt(server, cli):
    server.fail("GET /instances/usage", 500, times=99)
    outcome = cli(*SUBMIT)
    assert (outcome.code, "sent again" in outcome.err) == (1, False)
    server.hooks.clear()
    assert ("sent again" in cli(*SUBMIT).err, len(server.jobs)) == (False, 1)


def test_a_provisional_charge_is_replaced(server, cli):
    server.charge, server.provisional_reads = 30, 99
    cli("run", "small.toml", "--out", "run")
    assert ql.open_run("run").device_seconds < 30
    server.jobs[0]["provisional"] = 0
    assert cli("status", "run", "--json").json["device_seconds"] == 30
    server.requests.clear()
    assert (cli("status", "run").code, server.requests) == (0, [])


def test_a_running_job_keeps_its_reservation(server, cli):
    profile(max_executions_per_job=1000)
    server.new_job_state = "Running"
    cli(*SUBMIT)
    server.jobs[0] |= {"status": "Failed", "charge": 16}
    server.jobs[1]["charge"] = 1
    cli("submit", "run", "--retry")
    assert [sent["cost"] for sent in server.jobs] == [30, 30, 14]


def test_the_advised_shots_fit_both_formulas(server, cli):
    advice = cli(*SUBMIT, "--shots", 200_000).err
    shots = int(re.search(r"at most ([\d,]+) shots", advice)[1].replace(",", ""))
    assert 50 < 2 + 0.00035 * 4 * shots < 60
    assert cli(*SUBMIT, "--shots", int(1.1 * shots)).code == 2
    assert cli(*SUBMIT, "--shots", shots).code == 0


def test_cancel_finds_a_job_that_is_in_doubt(server, cli, monkeypatch):
    server.new_job_state, server.hidden_searches = "Queued", 2
    server.fail("POST /jobs", 504, after=True)
    with monkeypatch.context() as patch:
        patch.setattr(job, "_TRIES", 1)
        assert cli(*SUBMIT).code == 1
    monkeypatch.setattr(job, "SEARCH_LAG_SECONDS", 6)
    assert states(cli("cancel", "run", "--json")) == ["cancelled"]
    assert [sent["status"] for sent in server.jobs] == ["Cancelled"]


def test_a_twin_that_shows_up_after_the_fetch(server, cli):
    server.hidden_searches = 999
    server.fail("POST /jobs", 504, after=True)
    cli("run", "small.toml", "--out", "run")
    server.jobs[0]["hidden"] = 0
    outcome = cli("status", "run", "--json")
    assert ("created twice" in outcome.err, outcome.json["device_seconds"]) == (True, 6)
    assert (total_shots(), Path("run/batches/main/spare-1-1.json").exists()) == (500, True)


def test_a_search_that_counts_more_than_it_lists(server, cli):
    server.overcount = 5
    server.hooks.append(lambda *_: (400, {}) if server.requests.count("GET /jobs") > 20 else None)
    assert cli(*SUBMIT).code == 0
    assert server.requests.count("GET /jobs") < 5


def test_a_retry_in_the_same_process_sees_a_dead_coupler(server, recwarn):
    run = ql.submit_experiment("small.toml")
    server.jobs[0]["status"] = "Failed"
    server.dead_couplers = {min(couplers_of(server.jobs[0]), key=sorted)}
    run.submit(retry=True)
    assert not couplers_of(server.jobs[1]) & server.dead_couplers


def kill_a_coupler_after_the_first_job(server):
    def hook(line, is_after):
        if line == "POST /jobs" and is_after and len(server.jobs) == 1:
            server.dead_couplers = {min(couplers_of(server.jobs[0]), key=sorted)}

    server.hooks.append(hook)


@pytest.mark.parametrize("is_sweep", [False, True])
def test_later_rounds_and_points_see_a_dead_coupler(server, recwarn, is_sweep):
    kill_a_coupler_after_the_first_job(server)
    if is_sweep:
        ql.sweep("small.toml", {"kappa": [-1, -0.9]})
    else:
        keys = {"kind": "quantum-mcmc", "chains": 2, "rounds": 10, "steps": 1}
        tables = {"lattice": {"slices": 2, "columns": 2}, "experiment": keys}
        ql.run_experiment(tables, backend="device.toml")
    assert len(server.jobs) > 1
    assert not any(couplers_of(sent) & server.dead_couplers for sent in server.jobs[1:])


def test_jobs_are_split_by_their_gates_and_not_by_max_shots(server, monkeypatch):
    profile(max_device_seconds=10_000)
    Path("small.toml").write_text(EXPERIMENT.replace("snapshots = 1", "snapshots = 2"))
    plan = ql.dry_run(ql.load_experiment("small.toml").replace(shots=1_500_000))
    gates = plan["circuits"]["time-2"]["two_qubit_gates"]
    assert plan["jobs"] == 1
    monkeypatch.setitem(planning._GATE_LIMITS, "two_qubit_gates", gates)
    assert ql.dry_run("small.toml")["jobs"] == 2
    monkeypatch.setitem(planning._GATE_LIMITS, "two_qubit_gates", gates - 1)
    with pytest.raises(ql.InputError, match="past IBM's limits"):
        ql.dry_run("small.toml")


def test_a_deep_ring_on_ibm(server):
    server.qubits = 156
    plan = ql.dry_run("ring_hardware_deep", backend="ibm_boston", noise_rescaling=True)
    assert plan["circuits"]["time-1"]["two_qubit_gates"] >= 4000
    ways = plan["device_seconds_by_rescaling"]
    assert (plan["device_seconds"], plan["refusal"]) == (ways["on"], None)
    assert ways["off"] < ways["on"]


def test_a_ring_and_its_echo_come_back_from_ibm(server):
    profile(noise_rescaling=True, twirling=True)
    keys = {"kind": "quench", "start": {"flat": 2}, "steps": 2, "snapshots": 1, "time": 0.4}
    tables = {"ring": {"forks": 2}, "experiment": keys, "run": {"shots": 1000}}
    stages = ql.run_experiment(tables, backend="device.toml").result["snapshots"][1]["observables"]
    peaks = stages["rescaled"]["peaks"]
    assert abs(peaks["mean"] - stages["ideal"]["peaks"]["mean"]) < 4 * peaks["error"] < 0.3


class Killed(BaseException):
    """The process ends here."""


class Story:
    """A user who types commands at random, and a service that fails and lags at random."""

    def __init__(self, server, monkeypatch, seed):
        self.server, self.rng = server, random.Random(seed)
        self.told, self.cap, self.seen_counts = "", 60, {}
        self.requests_to_live, self.is_calm = math.inf, False
        server.hooks.append(self.fault)
        send = requests.Session.send

        def mortal_send(*arguments, **options):
            reply = send(*arguments, **options)
            self.requests_to_live -= 1
            if self.requests_to_live < 0:
                raise Killed
            return reply

        monkeypatch.setattr(requests.Session, "send", mortal_send)
        fetch_token = TokenManager.paced_request_token

        def a_minute_later(manager):
            """After a failed request for a token, the client sleeps that long before the next."""
            manager.request_time = 0
            fetch_token(manager)

        monkeypatch.setattr(TokenManager, "paced_request_token", a_minute_later)
        self.change_the_cap()

    def fault(self, line, is_after):
        rng, server = self.rng, self.server
        if line == "POST /jobs" and not is_after:
            server.hidden_searches = 0 if self.is_calm else rng.choice([0, 0, 1, 3, 40])
            server.provisional_reads = 0 if self.is_calm else rng.choice([0, 1, 4])
            self.before_post = self.committed()
        if line == "POST /jobs" and is_after:
            server.jobs[-1]["over_the_cap"] = self.committed() > max(self.cap, self.before_post)
        chance = 0.3 if line == "POST /jobs" else 0.02
        if not self.is_calm and rng.random() < chance / 2:
            return rng.choice([503, 504] if is_after else [429, 503]), {}
        return None

    def committed(self):
        """The most that the service can charge, but for the twins that the user was warned of."""
        by_tag = {}
        for sent in self.server.jobs:
            most = (
                sent["cost"] if sent["status"] in ("Queued", "Running") else sent.get("charge", 0)
            )
            by_tag[sent["tags"][0]] = most
        return sum(by_tag.values())

    def change_the_cap(self):
        self.cap = self.rng.choice([30, 60, 90])
        profile(max_executions_per_job=1000, max_device_seconds=self.cap)

    def time_passes(self):
        for sent in self.server.jobs:
            if sent["status"] in ("Queued", "Running") and self.rng.random() < 0.5:
                sent["status"] = self.rng.choice(["Running", "Completed", "Completed", "Failed"])
                sent["charge"] = min(sent["cost"], sent.get("charge", 0) + self.rng.randint(1, 9))

    def command(self, name, force=False):
        from qlattice.experiments.runs.launch import Request, start

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                if name in ("submit", "retry") and not Path("run/report.html").exists():
                    request = Request.checked(ql.load_experiment("small.toml"))
                    start(request, "run", force, lambda *_: None).submit(
                        retry=name == "retry", force=force
                    )
                elif name in ("status", "fetch", "cancel"):
                    getattr(ql.open_run("run"), name)()
            except (Killed, ql.QlatticeError):
                pass
        self.told += " ".join(str(x.message) for x in caught)
        for path in Path("run/batches/main").glob("counts-*.json"):
            assert self.seen_counts.setdefault(path, path.read_text()) == path.read_text()
        assert all(path.exists() for path in self.seen_counts)


@pytest.mark.parametrize("seed", range(6))
def test_any_story_ends_with_all_counts_and_a_true_bill(server, monkeypatch, seed):
    server.new_job_state = "Queued"
    story = Story(server, monkeypatch, seed)
    rng = story.rng
    for name in [
        "submit",
        *rng.choices(["submit", "retry", "retry", "fetch", "cancel", "status"], k=11),
    ]:
        story.requests_to_live = rng.randrange(6, 30) if rng.random() < 0.3 else math.inf
        story.command(name)
        story.time_passes()
        if rng.random() < 0.2:
            story.change_the_cap()
    assert not any(sent.get("over_the_cap") for sent in server.jobs)

    story.is_calm, story.requests_to_live = True, math.inf
    for _ in range(3):
        for sent in server.jobs:
            sent |= {"hidden": 0, "provisional": 0}
            if sent["status"] in ("Queued", "Running"):
                sent |= {"status": "Completed", "charge": max(sent.get("charge", 0), 2)}
        story.command("fetch")
        story.command("retry", force=True)
    story.command("status")
    run = ql.open_run("run")
    assert (run.is_finished, total_shots()) == (True, 500)
    assert run.device_seconds == sum(sent.get("charge", 0) for sent in server.jobs)
    saved = [
        json.loads(x.read_text())["job_id"] for x in Path("run/batches/main").glob("[cs]*-*.json")
    ]
    assert sorted(saved) == sorted(x["id"] for x in server.jobs if x["status"] == "Completed")
    used = [counts.job_id for counts in BatchStore(Path("run/batches/main")).job_counts()]
    assert all(job_id in story.told for job_id in set(saved) - set(used))
