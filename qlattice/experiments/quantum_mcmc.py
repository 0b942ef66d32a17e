"""A Markov chain whose proposals come from quantum evolution (Layden et al., arXiv:2203.12497).

Each round is one batch. All chains share the round's random time and mixing weight, so chains on
the same array share a circuit. The arrays after each round are saved, and are the checkpoint.
"""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from qlattice.analysis.ensemble import OBSERVABLES, Ensemble
from qlattice.backends.base import Circuits, measured
from qlattice.backends.store import BatchStore
from qlattice.classical.statistics import estimate_series
from qlattice.compiler.preparation import superposition_circuit
from qlattice.compiler.trotter import check_formula, trotter_circuit
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.experiments.kind import Kind
from qlattice.experiments.reading import list_geometries
from qlattice.experiments.spec import Experiment
from qlattice.files import read_record, write_record
from qlattice.geometry.shots import pack_bitstrings
from qlattice.model.hamiltonians import ActionHamiltonian

# A second-order step reads the same backwards, which makes the proposal symmetric.
_ORDER = 2
_MAX_SAMPLES = 2_000_000


class QuantumMcmcKind(Kind):
    measure = "lattice-gas"
    takes_shots = False

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        s = self.settings
        self.require_cdt()
        check_formula(self.lattice, s.steps, _ORDER)
        self.burn_in = s.rounds // 5 if s.burn_in is None else s.burn_in
        if s.rounds - self.burn_in < 8:
            raise InputError("burn_in leaves fewer than 8 rounds; lower it, or raise rounds")
        if s.chains * s.rounds > _MAX_SAMPLES:
            raise InputError(
                f"chains times rounds is past the limit of {_MAX_SAMPLES:,}; lower one"
            )
        if not (s.split[0] and s.hop[0] and s.hop[1]):
            raise InputError(
                "the chain needs all of the paper's moves to reach every geometry; make hop[0], "
                "hop[1] and split[0] nonzero"
            )

    def resolved(self) -> Experiment:
        return self.experiment.replace(burn_in=self.burn_in)

    def batch_names(self) -> list[str]:
        return [f"round-{i + 1:04d}" for i in range(self.settings.rounds)]

    def _arrays_before(self, stores: list[BatchStore], index: int) -> list[str]:
        if index:
            return read_record(stores[index - 1].path / "chains.json", "arrays")["arrays"]
        slices, rng = self.lattice.slices, np.random.default_rng(self.seed_for("start"))
        columns = rng.integers(self.lattice.columns, size=(self.settings.chains, slices, 1))
        return [self.lattice.to_bitstring(c == np.arange(self.lattice.columns)) for c in columns]

    def batch(self, stores: list[BatchStore], index: int) -> tuple[Circuits, int]:
        s, rng = self.settings, np.random.default_rng(self.seed_for("proposal", index))
        time, mixing = rng.uniform(*s.time_range), rng.uniform(*s.mixing_range)
        h = ActionHamiltonian(
            self.lattice,
            (1 - mixing) * s.kappa,
            hop=[mixing * x for x in s.hop],
            split=[mixing * x for x in s.split],
        )
        evolution = measured(trotter_circuit(h, time, s.steps, _ORDER), self.lattice.num_qubits)
        sharing = Counter(self._arrays_before(stores, index))
        circuits = {
            bits: evolution.compose(
                superposition_circuit(self.lattice, {bits: 1}), front=True, copy=False
            )
            for bits in sorted(sharing)
        }
        return circuits, max(sharing.values())

    def absorb(self, stores: list[BatchStore], index: int) -> None:
        """The Metropolis step, with the target z^F / (C g) inside the complete window."""
        if (path := stores[index].path / "chains.json").exists():
            return
        rng = np.random.default_rng(self.seed_for("metropolis", index))
        now = self._arrays_before(stores, index)
        shuffled = {
            bits: iter(rng.permutation(list(Counter(counts).elements())).tolist())
            for bits, counts in stores[index].counts.items()
        }
        proposed = [next(shuffled[bits]) for bits in now]
        both = self.packed_ensemble(
            pack_bitstrings(now + proposed, self.lattice.num_qubits), np.ones(2 * len(now))
        )
        weights = np.append(both.shot_weights, 0)[both.geometry_of_shot].reshape(2, -1)
        forks = np.append(both.decoded.forks, 0)[both.geometry_of_shot].reshape(2, -1)
        boltzmann = np.exp(np.minimum(2 * self.settings.kappa * (forks[1] - forks[0]), 700))
        accepted = rng.random(len(now)) * weights[0] < weights[1] * boltzmann
        arrays = [new if accept else old for old, new, accept in zip(now, proposed, accepted)]
        invalid = int(np.sum(both.geometry_of_shot < 0))
        moved = sum(old != new for old, new in zip(now, arrays))
        write_record(path, {"arrays": arrays, "moved": moved, "invalid": invalid}, indent=None)

    def chain_ensemble(self, stores: list[BatchStore]) -> tuple[Ensemble, list[dict[str, Any]]]:
        """The arrays after burn-in, round by round. They already follow CDT, and need no
        weights."""
        rounds = [
            read_record(s.path / "chains.json", "arrays", "moved", "invalid")
            for s in stores[self.burn_in :]
        ]
        packed = pack_bitstrings(
            (bits for r in rounds for bits in r["arrays"]), self.lattice.num_qubits
        )
        return Ensemble(
            self.lattice, packed, np.ones(len(packed)), max_forks=self.lattice.complete_window
        ), rounds

    def analyse(self, stores: list[BatchStore], progress: Progress) -> dict[str, Any]:
        ensemble, rounds = self.chain_ensemble(stores)
        decoded, index = ensemble.decoded, ensemble.geometry_of_shot.reshape(len(rounds), -1).T
        values = (decoded.forks, decoded.slice_lengths, decoded.curvature)
        estimates = {
            name: estimate_series(value[index]) for name, value in zip(OBSERVABLES, values)
        }
        slowest = float(max(np.max(e.autocorrelation_time) for e in estimates.values()))
        if not all(e.converged for e in estimates.values()):
            self.warnings.append("The quantum chain has not converged; raise rounds.")
        if stores[0].plan["noisy"]:
            self.warnings.append(
                "Noise can make the proposals asymmetric, and then biases the chain."
            )
        geometries = [g | {"error": g["error"] * slowest**0.5} for g in list_geometries(ensemble)]
        return {
            "chain": {
                "measure": "CDT, as the chain's stationary distribution",
                "max_forks": ensemble.max_forks,
                "samples": index.size,
                "moved_share": sum(r["moved"] for r in rounds) / index.size,
                "discarded_share": sum(r["invalid"] for r in rounds) / index.size,
                "estimates": {name: e.to_dict() for name, e in estimates.items()},
                "geometries": geometries,
            },
            **self.compare(ensemble, estimates, slowest, progress),
        }
