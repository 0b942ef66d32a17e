"""Quenches and path integrals on the triangle ring, from the file to the report."""

import numpy as np
import pytest
import ring_values as right
from ring_values import MAIN

import qlattice as ql
from qlattice.classical.observables import names_in_files
from qlattice.experiments.kinds import KINDS, RING_KINDS, ring_path_integral
from qlattice.geometry.ring import rotations

pytestmark = [
    pytest.mark.filterwarnings("ignore:The steps are coarse"),
    pytest.mark.short_annealing,
]


def on_ring(forks, kind="quench", backend="aer", shots=4000, **keys):
    return {
        "ring": {"forks": forks},
        "experiment": {"kind": kind, "monte_carlo_samples": 5000, **keys},
        "run": {"backend": backend, "shots": shots},
    }


def means(stage):
    return [stage[name]["mean"] for name in MAIN]


def worst_sigmas(stage, expected, floor=1e-9):
    errors = [max(stage[name]["error"], floor) for name in MAIN]
    return max(abs(np.subtract(means(stage), expected)) / errors)


def last_stages(tables):
    return ql.run_experiment(tables).result["snapshots"][-1]["observables"]


@pytest.mark.usefixtures("no_drawing")
class TestNumbers:
    @pytest.mark.long
    @pytest.mark.parametrize(
        "case, backend",
        [
            ((8, 4, 1), "aer"),
            ((8, 4, 0), "free_fermions"),
            ((9, 3, 0), "free_fermions"),
            pytest.param((8, 4, 2), "mps", marks=pytest.mark.long),
            pytest.param((8, 4, 2), "aer", marks=pytest.mark.long),
            pytest.param((9, 3, 0), "aer", marks=pytest.mark.long),
            pytest.param((12, 6, 1), "mps", marks=pytest.mark.long),
        ],
    )
    def test_the_right_values_on_each_simulator(self, case, backend):
        forks, slices, rigidity = case
        keys = {"start": {"flat": slices}, "rigidity": rigidity, "time": 2, "snapshots": 1}
        stages = last_stages(on_ring(forks, backend=backend, steps=40, **keys))
        assert means(stages["exact"]) == pytest.approx(right.QUENCHES[case], abs=1e-6)
        assert worst_sigmas(stages["kept"], right.QUENCHES[case]) < 4
        if "ideal" in stages:
            assert worst_sigmas(stages["ideal"], right.QUENCHES[case], floor=1e-3) < 4

    @pytest.mark.long
    def test_aers_matrix_product_state(self):
        keys = {"start": {"flat": 4}, "time": 2, "snapshots": 1, "steps": 10}
        stages = last_stages(on_ring(8, backend="aer_mps", shots=2000, **keys))
        assert worst_sigmas(stages["kept"], right.QUENCHES[8, 4, 0]) < 4

    @pytest.mark.long
    @pytest.mark.parametrize("backend, time", [("mps", 1), ("mps", 2), ("free_fermions", 5)])
    def test_120_qubits_with_the_steps_that_accuracy_chooses(self, backend, time):
        keys = {"start": {"flat": 6}, "time": time, "snapshots": 1}
        stages = last_stages(on_ring(60, backend=backend, **keys))
        slices, peaks, variance, error = right.RELAXATION[time]
        assert means(stages["exact"])[1:] == pytest.approx([peaks, variance], abs=1e-6)
        sampled = stages["exact"]["slices"]
        assert abs(sampled["mean"] - slices) < 4 * np.hypot(error, sampled["error"])
        # The default accuracy is 0.01 for each of the 120 places of a peak.
        assert 0 < abs(stages["ideal"]["peaks"]["mean"] - peaks) < 1.2
        assert worst_sigmas(stages["kept"], means(stages["ideal"])) < 4

    def test_a_superposition_does_not_depend_on_its_words(self):
        amplitudes = {"00011011": 1, "00110011": 0.5j}
        whole = {
            moved: amplitude / np.sqrt(len(rotations(word)))
            for word, amplitude in amplitudes.items()
            for moved in rotations(word)
        }
        expected = right.means(right.evolved(whole, 1, 1))
        for second in ("00110011", "01100110", {"flat": 2}):
            start = [{"state": [1, 2, 2, 3]}, {"state": second, "amplitude": [0, 0.5]}]
            stages = last_stages(on_ring(4, start=start, rigidity=1, snapshots=1, accuracy=1e-3))
            assert means(stages["exact"]) == pytest.approx(expected)
            assert means(stages["ideal"]) == pytest.approx(expected, abs=3e-3)
        assert abs(right.means(right.evolved(amplitudes, 1, 1)) - expected).max() > 0.01

    def test_the_path_integral_is_a_ground_state_at_twice_the_hop(self):
        tables = on_ring(8, start="path-integral", rigidity=2, snapshots=1, steps=3)
        assert means(last_stages(tables)["exact"]) == pytest.approx(right.PATH_INTEGRALS[8, 0])

    @pytest.mark.long
    def test_a_ramp_of_the_hop_on_a_large_ring(self):
        ramp = [{"at": 0.5, "hop": 2.0}]
        keys = {"start": {"flat": 6}, "hop": 0.0, "time": 4 / 3, "snapshots": 1, "steps": 24}
        stages = last_stages(on_ring(60, backend="free_fermions", shots=100, ramp=ramp, **keys))
        assert means(stages["exact"])[1:] == pytest.approx(right.RELAXATION[2][1:3], abs=1e-6)
        assert means(stages["ideal"])[1:] == pytest.approx(right.RELAXATION[2][1:3], abs=0.1)

    def test_terms_that_count_the_peaks_are_rigidity(self):
        terms = [
            {"paulis": "N", "sites": [1], "each_site": True},
            {"paulis": "NN", "sites": [1, 2], "weight": -1, "each_site": True},
        ]
        stages = last_stages(on_ring(4, terms=terms, start="00011011", snapshots=1))
        expected = right.means(right.evolved({"00011011": 1}, 1, 1))
        assert means(stages["exact"]) == pytest.approx(expected)

    @pytest.mark.parametrize(
        "forks, rigidity, preparation, backend",
        [
            (8, 0, "exact", "aer"),
            (8, 1, "selected", "aer"),
            (60, 0, "selected", "mps"),
            pytest.param(24, 0, "exact", "aer", marks=pytest.mark.long),
            pytest.param(60, 0, "selected", "aer", marks=pytest.mark.long),
        ],
    )
    def test_the_path_integral(self, forks, rigidity, preparation, backend):
        keys = {"rigidity": rigidity, "preparation": preparation}
        result = ql.run_experiment(on_ring(forks, "path-integral", backend, 20_000, **keys)).result
        expected = right.PATH_INTEGRALS[forks, rigidity]
        assert [result["comparison"][name]["exact"] for name in MAIN] == pytest.approx(expected)
        assert worst_sigmas(result["ensemble"]["observables"]["kept"], expected) < 4
        assert result["verdict"]["outcome"] == "agree"

    def test_a_circuit_for_another_rigidity_disagrees(self, monkeypatch):
        circuit = ring_path_integral.open_chain_circuit
        monkeypatch.setattr(
            ring_path_integral, "open_chain_circuit", lambda ring, _: circuit(ring, 0.8)
        )
        result = ql.run_experiment(on_ring(8, "path-integral", shots=20_000, rigidity=1)).result
        assert result["verdict"]["outcome"] == "disagree"

    def test_compare_sees_geometries_that_lack_their_symmetry_factor(self):
        ring = ql.TriangleRing(4)
        words = right.all_words(4)
        uniform = ql.Ensemble.from_counts(ring, dict.fromkeys(words, 300))
        assert ql.compare(uniform, samples=20_000).agrees
        once_each = ql.Ensemble.from_counts(ring, {min(rotations(word)): 2000 for word in words})
        assert ql.compare(once_each, samples=20_000).verdict["outcome"] == "disagree"

    @pytest.mark.long
    def test_a_short_quench_has_not_relaxed(self):
        tables = on_ring(24, backend="free_fermions", shots=500, start={"flat": 4}, time=2, steps=8)
        assert ql.run_experiment(tables).result["verdict"]["outcome"] == "inconclusive"

    @pytest.mark.parametrize("kind", RING_KINDS)
    def test_every_observable_is_read_or_refused_by_name(self, kind):
        refused = {"profile_correlator"} | ({"return_chance"} if kind != "quench" else set())
        of_the_state = {"energy", "entanglement_entropy"}
        refused |= set() if kind == "quench" else of_the_state
        for name in refused:
            with pytest.raises(ql.InputError, match=name):
                ql.dry_run(on_ring(4, kind, observables=[name]))
        names = sorted(set(names_in_files()) - refused)
        result = ql.run_experiment(on_ring(4, kind, observables=names)).result
        reading = result.get("ensemble") or result["snapshots"][-1]
        assert set(reading["observables"]["kept"]) >= set(names) - {"entanglement_entropy"}
        assert result["verdict"]["outcome"] != "disagree"

    @pytest.mark.long
    def test_mitigation_on_48_qubits(self):
        first, last = ql.run_experiment(
            ql.load_experiment("ring_hardware").replace(shots=20_000)
        ).result["snapshots"]
        # At time 0 there are only readout errors, which the stage mitigated must remove.
        flat = (4, 6, 1.25)
        assert worst_sigmas(first["observables"]["mitigated"], flat) < 4
        assert worst_sigmas(first["observables"]["kept"], flat) > 4
        stages = last["observables"]
        assert worst_sigmas(stages["extrapolated"], means(stages["ideal"])) < 3
        assert worst_sigmas(stages["raw"], means(stages["ideal"])) > 20


@pytest.mark.long
def test_a_sweep_over_the_volume_and_its_report():
    tables = on_ring(2, "path-integral", shots=500)
    found = ql.sweep(tables, {"forks": [2, 3], "rigidity": [0, 1]}, workers=1)
    assert not found.failures
    assert len(found.table().rows) == 4
    assert "Slices against" in (found.path / "report.html").read_text("utf-8")


@pytest.mark.long
def test_the_shipped_relaxation():
    run = ql.run_experiment("ring_relaxation")
    assert run.result["verdict"]["outcome"] == "approximate"
    for snapshot in run.result["snapshots"]:
        expected = right.RELAXATION.get(snapshot["time"])
        if expected:
            assert means(snapshot["observables"]["exact"])[1:] == pytest.approx(expected[1:3])
            assert worst_sigmas(snapshot["observables"]["kept"], expected[:3], expected[3]) < 4
    assert (run.path / "animation.gif").stat().st_size > 10_000


@pytest.mark.long
def test_the_dry_run_names_the_nearest_rings_with_no_swap():
    keys = {"backend": "fake_heron", "steps": 1, "snapshots": 1, "time": 0.1, "start": {"flat": 1}}
    assert "forks = 6 or 10" in ql.dry_run(on_ring(7, **keys))["advice"]
    assert "advice" not in ql.dry_run(on_ring(6, **keys))


@pytest.mark.parametrize(
    "tables, cause",
    [
        *((on_ring(4, kind), f"{kind} does not run") for kind in KINDS if kind not in RING_KINDS),
        (on_ring(4) | {"lattice": {"slices": 2}}, "both"),
        (on_ring(2049), "2,?048"),
        (on_ring(4, kappa=-1), "kappa"),
        (on_ring(4, start={"flat": 3}), "divisor"),
        (on_ring(4, start={"round": 3}), "flat = N"),
        (on_ring(4, start="00001011"), "3 ones"),
        (on_ring(4, start=[1, 2, 2]), "3 forks"),
        (on_ring(4, start=5), "no state"),
        (on_ring(4, terms=[{"paulis": "Z", "sites": [9]}]), "site"),
        (on_ring(4, ramp=[{"at": 1}]), "rigidity or hop"),
        (on_ring(4, "path-integral", rigidity=1, preparation="exact"), "selected"),
        (on_ring(300, "path-integral"), "selected"),
        (on_ring(4, backend="free_fermions", rigidity=1), "not free fermions"),
        (on_ring(4, "path-integral", "free_fermions"), "not free fermions"),
        ({"experiment": {"kind": "quench"}, "run": {"backend": "free_fermions"}}, "not free"),
    ],
)
def test_refusals(tables, cause):
    with pytest.raises(ql.InputError, match=cause):
        ql.run_experiment(tables)


def test_the_commands(cli, tmp_path):
    assert cli("encode", "1,2,2,3", "--ring", "--json").json["bitstring"] == "00011011"
    assert cli("decode", "00110110", "--ring", "--json").json["string"] == [1, 2, 2, 3]
    (tmp_path / "counts.json").write_text('{"0011": 3, "0101": 1, "0111": 4}')
    found = cli("decode", str(tmp_path / "counts.json"), "--ring", "--json").json
    assert (found["discarded_share"], found["observables"]["slices"]["mean"]) == (0.5, 1.75)
    cli("draw", "1,2,2,3", "--ring", "--out", str(tmp_path / "ring.svg"))
    assert (tmp_path / "ring.svg").stat().st_size > 5000
    assert "cylinders" in cli("encode", "1,2", "--ring", "--topology", "torus").err
    assert "3 ones" in cli("decode", "0111", "--ring").err
