"""A Markov chain whose proposals come from quantum evolution (Layden et al., arXiv:2203.12497).

Each round is one batch. All chains share the round's random time and mixing weight, so chains on
the same array share a circuit. The arrays after each round are saved, and are the checkpoint.
"""

from __future__ import annotations

from collections import Counter
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.listing import list_geometries
from qlattice.analysis.result import Chain, ChainValue, Result
from qlattice.backends.store import BatchStore
from qlattice.classical.convergence import judged_by_movement
from qlattice.classical.observables import OBSERVABLES, Shape
from qlattice.classical.statistics import estimate_series
from qlattice.compiler.formulas.circuit import trotter_circuit
from qlattice.compiler.formulas.product_formula import BONDS_PER_STEP, check_formula
from qlattice.compiler.states.superposition import superposition_circuit
from qlattice.display import Progress
from qlattice.errors import InputError
from qlattice.experiments.keys import (
    Count,
    Duration,
    MoveKeys,
    Samples,
)
from qlattice.experiments.kinds.base import Batch
from qlattice.experiments.kinds.on_lattice import LatticeKind
from qlattice.experiments.sizes import Miniature, Size, fewer_steps
from qlattice.geometry.couplings import by_slice
from qlattice.geometry.fork_encoding import LATTICE_GAS
from qlattice.geometry.packing import pack_bitstrings
from qlattice.model.hamiltonians import ActionHamiltonian
from qlattice.records import Record
from qlattice.simulation.samples import measured

# A second-order step reads the same backwards, which makes the proposal symmetric.
_ORDER = 2
_ROUND_FILE = "chains.json"
_MAX_SAMPLES = 2_000_000
# Past this, exp overflows.
_LARGEST_EXPONENT = 700


class QuantumMcmcKeys(MoveKeys):
    chains: int = Field(32, ge=1, le=10_000)
    rounds: int = Field(200, ge=10, le=9999)
    burn_in: int | None = Field(None, ge=0)
    time_range: tuple[Duration, Duration] = (1.0, 4.0)
    mixing_range: tuple[
        Annotated[float, Field(gt=0, le=1)], Annotated[float, Field(gt=0, le=1)]
    ] = (0.5, 0.9)
    steps: Count = 4
    monte_carlo_samples: Samples = 200_000

    @field_validator("time_range", "mixing_range")
    @classmethod
    def _rising(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[0] > bounds[1]:
            raise InputError(f"the range {list(bounds)} falls; give the lower end first")
        return bounds


class Round(Record):
    """The arrays after a round, how many chains moved, and how many proposals were invalid."""

    arrays: list[str]
    moved: int
    invalid: int


class QuantumMcmc(LatticeKind[QuantumMcmcKeys, Result]):
    keys_type = QuantumMcmcKeys
    result_type = Result
    takes_shots = False

    def set_up(self) -> None:
        keys = self.keys
        self.use_cdt_measure(LATTICE_GAS)
        check_formula(self.lattice, keys.steps, _ORDER)
        self.steps = keys.steps
        self.burn_in = keys.rounds // 5 if keys.burn_in is None else keys.burn_in
        if keys.rounds - self.burn_in < 8:
            raise InputError("burn_in leaves fewer than 8 rounds; lower it, or raise rounds")
        if keys.chains * keys.rounds > _MAX_SAMPLES:
            raise InputError(
                f"chains times rounds is past the limit of {_MAX_SAMPLES:,}; lower one"
            )
        if not (keys.split[0] and keys.hop[0] and keys.hop[1]):
            raise InputError(
                "the chain needs all of the paper's moves to reach every geometry; make hop[0], "
                "hop[1] and split[0] nonzero"
            )

    def choices(self) -> dict[str, Any]:
        return {"burn_in": self.burn_in}

    def size(self) -> Size:
        circuits = min(self.keys.chains, self.lattice.columns ** min(self.lattice.slices, 16))
        each = self.steps * BONDS_PER_STEP[_ORDER] * self.lattice.num_qubits
        return Size(circuits, circuits * each)

    def miniature(self, share: float) -> Miniature:
        circuits = self.size().circuits
        chains = max(1, int(share * circuits))
        fewer = Miniature({"chains": chains}, circuits=circuits / chains)
        return fewer.joined(fewer_steps(self.steps, share * fewer.circuits))

    def batch_names(self) -> list[str]:
        return [f"round-{i + 1:04d}" for i in range(self.keys.rounds)]

    def _arrays_before(self, stores: list[BatchStore], index: int) -> list[str]:
        if index:
            return Round.load(stores[index - 1].path / _ROUND_FILE).arrays
        slices = self.lattice.slices
        rng = np.random.default_rng(self.seed_for("start"))
        columns = rng.integers(self.lattice.columns, size=(self.keys.chains, slices, 1))
        return [self.lattice.to_bitstring(c == np.arange(self.lattice.columns)) for c in columns]

    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        keys = self.keys
        rng = np.random.default_rng(self.seed_for("proposal", index))
        time = rng.uniform(*keys.time_range)
        mixing = rng.uniform(*keys.mixing_range)
        h = ActionHamiltonian(
            self.lattice,
            np.multiply(1 - mixing, keys.kappa).tolist(),
            hop=[mixing * x for x in keys.hop],
            split=[mixing * x for x in keys.split],
        )
        evolution = measured(trotter_circuit(h, time, keys.steps, _ORDER), self.lattice.num_qubits)
        sharing = Counter(self._arrays_before(stores, index))
        circuits = {
            bits: evolution.compose(
                superposition_circuit(self.lattice, {bits: 1}), front=True, copy=False
            )
            for bits in sorted(sharing)
        }
        return Batch(circuits, max(sharing.values()))

    def absorb(self, stores: list[BatchStore], index: int) -> None:
        """The Metropolis step, with the target z^F / (C g) inside the complete window."""
        path = stores[index].path / _ROUND_FILE
        if path.exists():
            return
        rng = np.random.default_rng(self.seed_for("metropolis", index))
        now = self._arrays_before(stores, index)
        shuffled = {
            bits: iter(rng.permutation(list(Counter(counts).elements())).tolist())
            for bits, counts in stores[index].counts.items()
        }
        proposed = [next(shuffled[bits]) for bits in now]
        both = self.rules.packed_ensemble(
            pack_bitstrings(now + proposed, self.lattice.num_qubits), np.ones(2 * len(now))
        )
        weights = np.append(both.shot_weights, 0)[both.geometry_of_shot].reshape(2, -1)
        exponents = 2 * both.decoded.slice_lengths @ by_slice(self.keys.kappa, self.lattice.slices)
        before, after = np.append(exponents, 0)[both.geometry_of_shot].reshape(2, -1)
        boltzmann = np.exp(np.minimum(after - before, _LARGEST_EXPONENT))
        accepted = rng.random(len(now)) * weights[0] < weights[1] * boltzmann
        arrays = [new if accept else old for old, new, accept in zip(now, proposed, accepted)]
        invalid = int(np.sum(both.geometry_of_shot < 0))
        moved = sum(old != new for old, new in zip(now, arrays))
        Round(arrays=arrays, moved=moved, invalid=invalid).save(path)

    def _rounds(self, stores: list[BatchStore]) -> list[Round]:
        return [Round.load(store.path / _ROUND_FILE) for store in stores[self.burn_in :]]

    def chain_ensemble(self, stores: list[BatchStore]) -> Ensemble:
        """The arrays after burn-in, round by round. They follow CDT, and need no weights."""
        arrays = (bits for saved in self._rounds(stores) for bits in saved.arrays)
        packed = pack_bitstrings(arrays, self.lattice.num_qubits)
        return Ensemble(
            self.lattice, packed, np.ones(len(packed)), max_forks=self.lattice.complete_window
        )

    def analyse(self, result: Result, stores: list[BatchStore], progress: Progress) -> None:
        ensemble = self.chain_ensemble(stores)
        rounds = self._rounds(stores)
        index = ensemble.geometry_of_shot.reshape(len(rounds), -1).T
        estimates = {}
        for name in self.rules.observables:
            series = ensemble.values.of(name, ensemble.probabilities)[index]
            estimates[name] = estimate_series(series)
            observable = OBSERVABLES[name]
            if not observable.is_constant(Shape.of(self.encoding)):
                estimates[name] = judged_by_movement(observable, estimates[name], series)
        main = self.encoding.main_observables
        slowest = float(max(np.max(estimates[x].autocorrelation_time) for x in main))
        if not all(estimates[name].converged for name in main):
            self.warnings.append("The quantum chain has not converged; raise rounds.")
        if stores[0].plan.noisy:
            self.warnings.append(
                "Noise can make the proposals asymmetric, and then biases the chain."
            )
        result.chain = Chain(
            measure="CDT, as the chain's stationary distribution",
            max_forks=ensemble.max_forks,
            samples=index.size,
            moved_share=sum(saved.moved for saved in rounds) / index.size,
            discarded_share=sum(saved.invalid for saved in rounds) / index.size,
            estimates={name: ChainValue.of(e) for name, e in estimates.items()},
            geometries=list_geometries(ensemble, slowest),
        )
        self.compare_with_cdt(
            result, ensemble, estimates, slowest, self.keys.monte_carlo_samples, progress
        )

    def facts(self, result: Result) -> list[str]:
        chain = result.chain
        if not chain:
            return []
        return [
            f"Of {chain.samples:,} proposals, {chain.moved_share:.1%} moved the chain and "
            f"{chain.discarded_share:.1%} had an empty slice."
        ]
