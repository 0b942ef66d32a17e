"""An encoding, an observable, a kind and a remote backend, each added from outside the package."""

import math
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator
from small import experiment
from stat_checks import Z_LIMIT

import qlattice as ql
from qlattice.analysis.result import Result
from qlattice.backends.providers import PROVIDERS, Provider
from qlattice.backends.remote.interface import (
    Charge,
    JobState,
    RemoteBackend,
    RemoteService,
    ServiceJob,
)
from qlattice.backends.store import JobCounts
from qlattice.classical.observables import OBSERVABLES, Observable
from qlattice.experiments.keys import KindKeys
from qlattice.experiments.kinds import KINDS
from qlattice.experiments.kinds.base import Batch, Kind
from qlattice.experiments.kinds.on_lattice import LatticeKind
from qlattice.geometry.encoding import Encoding
from qlattice.simulation.samples import measured

CHANCE = 0.3


class Tower(Encoding):
    """Qubit 0 must be set. Each other one starts a new slice if set, or else widens the last."""

    num_qubits = 4
    name = "tower of 4 forks"
    max_slices = 4
    max_forks = 4
    has_fixed_volume = True
    main_observables = ("height", "volume_profile", "curvature")

    def decode(self, bitstring):
        if bitstring[-1] != "1":
            raise ql.InputError("the tower has no base; set qubit 0")
        return ql.Triangulation.from_string(np.cumsum([int(bit) for bit in bitstring[::-1]]))


class Towers(LatticeKind[KindKeys, Result]):
    keys_type = KindKeys
    result_type = Result

    def choose_encoding(self):
        return Tower()

    def set_up(self):
        pass

    def batch(self, stores, index):
        circuit = QuantumCircuit(4)
        circuit.ry(2 * math.asin(0.9**0.5), 0)
        circuit.ry(2 * math.asin(CHANCE**0.5), [1, 2, 3])
        return Batch({"towers": measured(circuit, 4)}, self.run.shots)

    def analyse(self, result, stores, progress):
        result.ensemble = self.read(stores)["towers"].reading()


@pytest.fixture(autouse=True)
def extensions(monkeypatch):
    height = Observable.of_function("height", lambda t: t.slices, label="height in slices")
    ends = Observable.of_function("ends", lambda t: [t.slice_lengths[0], t.slice_lengths[-1]])
    monkeypatch.setitem(OBSERVABLES, "height", height)
    monkeypatch.setitem(OBSERVABLES, "ends", ends)
    monkeypatch.setitem(KINDS, "towers", Towers)


def tower_mean(function):
    outcomes = list(product((0, 1), repeat=3))
    chances = [CHANCE ** sum(bits) * (1 - CHANCE) ** (3 - sum(bits)) for bits in outcomes]
    towers = [ql.Triangulation.from_string(np.cumsum([1, *bits])) for bits in outcomes]
    return np.average([function(tower) for tower in towers], axis=0, weights=chances)


def assert_near(value, truth):
    assert np.all(abs(np.subtract(value["mean"], truth)) <= Z_LIMIT * np.add(value["error"], 1e-12))


@pytest.mark.parametrize(("backend", "stage"), [("mps", "kept"), ("fake_heron", "mitigated")])
def test_a_new_encoding_and_observable_get_a_right_report(backend, stage):
    chosen = ["ends", "curvature_squared", "slice_length_variance", "loop_propagator"]
    run = ql.run_experiment(experiment("towers", observables=chosen, shots=20_000), backend=backend)
    reading = run.result["ensemble"]
    truths = {
        "height": 1 + 3 * CHANCE,
        "volume_profile": tower_mean(lambda t: [*t.slice_lengths, 0, 0, 0][:4]),
        "curvature": tower_mean(lambda t: t.curvature),
        "curvature_squared": tower_mean(lambda t: t.curvature_squared),
        "slice_length_variance": tower_mean(lambda t: np.var(t.slice_lengths)),
        "ends": tower_mean(lambda t: [t.slice_lengths[0], t.slice_lengths[-1]]),
    }
    for name, truth in truths.items():
        assert_near(reading["observables"][stage][name], truth)
        assert reading["observables"]["ideal"][name]["mean"] == pytest.approx(truth)
    loops = reading["observables"]["ideal"]["loop_propagator"]["mean"]
    assert loops[3][3] == pytest.approx((1 - CHANCE) ** 3)
    assert reading["discarded_share"] == pytest.approx(0.1, abs=0.02)
    assert reading["geometries"][0]["string"] == "1 1 1 1"
    page = (run.path / "report.html").read_text()
    assert "Towers on a tower of 4 forks" in page
    assert "<td>height</td>" in page and "<td>ends_2</td>" in page


def test_a_new_observable_works_on_the_lattice_and_in_both_monte_carlos(no_drawing):
    keys = {"observables": ["ends"], "shots": 5000, "monte_carlo_samples": 20_000}
    entry = ql.run_experiment(experiment("path-integral", 3, 3, **keys)).result["comparison"][
        "ends_1"
    ]
    truth = ql.exact_solution(3, -0.75, max_forks=5).volume_profile[0]
    assert entry["exact"] == pytest.approx(truth)
    assert_near(entry["quantum"], truth)
    assert_near(entry["monte_carlo"], truth)
    h = ql.ActionHamiltonian(ql.ForkLattice(2, 3), -0.5)
    chain = ql.ground_state_monte_carlo(h, seed=1, walkers=50, duration=40)
    assert chain.estimate("ends").mean == pytest.approx(chain.estimate("volume_profile").mean)


def test_what_needs_a_fixed_number_of_slices_is_refused():
    with pytest.raises(ql.InputError, match="profile_correlator needs a fixed number of slices"):
        ql.dry_run(experiment("towers", observables=["profile_correlator"]))


def test_shots_of_another_width_are_not_decoded_as_forks(monkeypatch):
    monkeypatch.setattr(Towers, "choose_encoding", Kind.choose_encoding)
    monkeypatch.setattr(Towers, "observer", lambda self: None)
    with pytest.raises(ql.QlatticeError, match="the kind must supply its encoding"):
        ql.run_experiment(experiment("towers", 2, 3, shots=100))


class PostedJob(ServiceJob):
    def __init__(self, job_id, submission):
        self.job_id = job_id
        self.submission = submission

    def state(self):
        return JobState("done")

    def charge(self):
        return Charge(1.5, is_final=True)

    def cancel(self):
        raise ql.BackendError("it has run")

    def counts(self, labels):
        circuits = [self.submission.circuits[label] for label in labels]
        result = (
            AerSimulator()
            .run(circuits, shots=self.submission.plan.shots, seed_simulator=1)
            .result()
        )
        return JobCounts.of({label: dict(result.get_counts(i)) for i, label in enumerate(labels)})


class Postbox(RemoteBackend):
    """The first answer is lost, though the job is created."""

    def check(self, circuits):
        pass

    @contextmanager
    def submitting(self):
        def submit(submission):
            submission.on_asking()
            PostOffice.jobs.append(PostedJob(f"letter-{len(PostOffice.jobs)}", submission))
            raise ql.BackendError("no answer")

        yield submit


class PostOffice(RemoteService):
    jobs = []

    def __init__(self, profile, instance, client):
        self.profile = profile
        self.instance = "main office"

    def backend(self, qubits, seed, device):
        backend = Postbox(self.profile, "postbox", None, seed)
        backend.repetition_delay = 1e-4
        return backend

    def find(self, tag):
        return [job for job in self.jobs if job.submission.tag == tag]

    def job(self, job_id):
        return next((job for job in self.jobs if job.job_id == job_id), None)


def test_a_new_remote_backend_gets_the_cap_and_is_never_paid_twice(monkeypatch, no_drawing):
    provider = Provider("the post", is_noisy=True, service=f"{__name__}:PostOffice")
    monkeypatch.setitem(PROVIDERS, "post", provider)
    monkeypatch.setattr(PostOffice, "jobs", [])
    Path("post.toml").write_text('provider = "post"\ndevice = "postbox"\n')
    with pytest.raises(ql.InputError, match="device time"):
        ql.run_experiment(experiment("towers", shots=1_000_000), backend="post.toml")
    run = ql.run_experiment(experiment("towers", shots=5000), backend="post.toml")
    assert (len(PostOffice.jobs), run.device_seconds) == (1, 1.5)
    assert_near(run.result["ensemble"]["observables"]["kept"]["height"], 1 + 3 * CHANCE)
