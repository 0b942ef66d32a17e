from collections import Counter

import numpy as np
import pytest
from stat_checks import Z_LIMIT

import qlattice as ql
from qlattice.analysis import comparison
from qlattice.analysis.mitigation import mitigate
from qlattice.analysis.readout import Readout
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.tally import Tally, estimates_from
from qlattice.geometry.packing import pack_indices
from qlattice.geometry.shots import encoding_of


def tally(bits):
    return Counter("".join("01"[b] for b in row[::-1]) for row in bits.tolist())


def lattice_gas(lattice, kappa, shots, rng):
    """Independent bits: what the balanced ground state gives, beside arrays with an empty slice."""
    return rng.random((shots, lattice.num_qubits)) < 1 / (1 + np.exp(-2 * kappa))


@pytest.mark.parametrize("topology", ["cylinder", "strip"])
def test_weights_turn_the_lattice_gas_into_cdt(topology):
    lattice = ql.ForkLattice(3, 4, topology)
    gas = {f"{s:012b}": np.exp(-1.5 * s.bit_count()) for s in range(4096)}
    expected = ql.exact_solution(
        3, -0.75, topology, max_forks=lattice.complete_window
    ).geometry_distribution()
    assert ql.Ensemble.from_counts(
        lattice, gas, measure="lattice-gas"
    ).distribution() == pytest.approx(expected)


@pytest.mark.long
def test_leaving_out_the_weight_makes_the_comparison_fail():
    lattice = ql.ForkLattice(3, 4)
    counts = tally(lattice_gas(lattice, -0.75, 100_000, np.random.default_rng(1)))
    weighted = ql.compare(
        ql.Ensemble.from_counts(lattice, counts, measure="lattice-gas"), -0.75, samples=50_000
    )
    plain = ql.compare(ql.Ensemble.from_counts(lattice, counts, max_forks=6), -0.75, samples=50_000)
    assert weighted.agrees
    assert plain.verdict["outcome"] == "disagree"
    assert plain.distances["geometries"]["exact"]["distance"] > 0.15
    assert "<table>" in weighted._repr_html_()


def test_error_bars_and_verdicts_are_calibrated():
    lattice, rng = ql.ForkLattice(2, 3), np.random.default_rng(2)
    chances = np.exp(-1.2 * np.bitwise_count(np.arange(64)))
    whole = ql.Ensemble(lattice, pack_indices(np.arange(64)), chances, "lattice-gas")
    chain, exact = comparison.classical_sides(whole, -0.6, 20_000, 1, lambda *_: None)
    found = []
    for _ in range(60):
        run = whole.recounted(rng.multinomial(3000, chances / chances.sum()))
        found.append(
            comparison.compare_estimates(
                run,
                {n: run.estimate(n) for n in ("forks", "volume_profile", "curvature")},
                chain,
                exact,
            )
        )
    assert np.std([c.comparison["forks"].standard_errors["exact"] for c in found]) == pytest.approx(
        1, abs=0.3
    )
    distances = [c.distances["geometries"]["exact"] for c in found]
    assert np.mean([d.distance / d.shot_noise for d in distances]) == pytest.approx(1, abs=0.15)
    assert sum(c.verdict.outcome != "agree" for c in found) <= 1
    few = whole.recounted(rng.multinomial(50, chances / chances.sum()))
    assert ql.compare(few, -0.6, samples=4000).verdict["outcome"] == "inconclusive"


def test_shots_that_break_a_rule_are_discarded():
    lattice, counts = ql.ForkLattice(2, 2), {"0011": 6, "1100": 2, "0101": 2}
    assert ql.Ensemble.from_counts(lattice, counts).discarded_share == pytest.approx(0.2)
    assert ql.Ensemble.from_counts(
        lattice, counts, measure="rooted"
    ).discarded_share == pytest.approx(0.4)
    conserving = ql.Ensemble(
        lattice, pack_indices(np.array([3, 7])), np.array([3.0, 1.0]), slice_lengths={(1, 1)}
    )
    assert conserving.discarded_share == 0.25
    with pytest.raises(ql.InputError, match="only some tori"):
        ql.Ensemble.from_counts(ql.ForkLattice(2, 2, "torus"), counts, measure="lattice-gas")


@pytest.mark.parametrize("shape", [(2, 3), (3, 6)])
def test_readout_mitigation_removes_the_bias_and_widens_the_error(shape):
    lattice, rng = ql.ForkLattice(*shape), np.random.default_rng(3)
    flips = rng.uniform(0.02, 0.12, (2, lattice.num_qubits))
    chance = 1 / (1 + np.exp(1.5))
    truth = shape[0] * shape[1] * chance / (1 - (1 - chance) ** shape[1])

    def read(bits):
        return tally(bits ^ (rng.random(bits.shape) < np.where(bits, flips[1], flips[0])))

    def corrected(calibration_shots):
        blank = np.zeros((calibration_shots, lattice.num_qubits), bool)
        readout = Readout.from_shots(
            Tally.of(read(blank)), Tally.of(read(~blank)), list(range(lattice.num_qubits))
        )
        return estimates_from(
            mitigate(
                ShotRules(encoding_of(lattice)), Tally.of(counts), readout, np.random.default_rng(0)
            )[0],
            1,
        )["forks"]

    counts = read(lattice_gas(lattice, -0.75, 40_000, rng))
    raw = ql.Ensemble.from_counts(lattice, counts).estimate("forks")
    well = corrected(40_000)
    poorly = corrected(100)
    assert abs(raw.mean - truth) > Z_LIMIT * raw.error
    assert all(abs(e.mean - truth) < Z_LIMIT * e.error for e in (well, poorly))
    assert raw.error < well.error < poorly.error / 2
