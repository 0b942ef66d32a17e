"""What the kinds of experiment share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from qiskit.transpiler import Target

from qlattice.analysis.bias_forecast import BiasForecast
from qlattice.analysis.ensemble import Ensemble
from qlattice.analysis.readers import valid_means
from qlattice.analysis.reading import Ideal, Shots
from qlattice.analysis.result import Result
from qlattice.analysis.rules import ShotRules
from qlattice.analysis.superposed_rescaling import LEAST_FIDELITY, is_a_superposed_ring
from qlattice.analysis.tally import Tally
from qlattice.backends.store import BatchStore
from qlattice.classical.estimators import Options
from qlattice.classical.observables import OBSERVABLES, STATE_OBSERVABLES, Shape, check_readable
from qlattice.display import Progress, Table, no_progress
from qlattice.errors import InputError
from qlattice.experiments.keys import RunTable, SharedKeys, content_hash
from qlattice.experiments.sizes import Miniature, Size
from qlattice.geometry.encoding import Encoding
from qlattice.geometry.lattice import ForkLattice
from qlattice.geometry.ring import TriangleRing
from qlattice.geometry.shots import encoding_of
from qlattice.model.settings import MOVES, Settings
from qlattice.records import Record
from qlattice.report.page import Picture
from qlattice.report.run import gallery_picture, shared_plots
from qlattice.resources import Usage
from qlattice.simulation.ideal import ideal_samples
from qlattice.simulation.samples import Circuits, Sample
from qlattice.simulation.task import Observer

# Measured, for saving, loading and decoding shots that all differ.
_SECONDS_PER_SHOT = 5e-6
_SECONDS_PER_BIT = 3e-7
_BYTES_PER_SHOT = 200
_BYTES_PER_BIT = 4
Keys = TypeVar("Keys", bound=SharedKeys)
Found = TypeVar("Found", bound=Result)


@dataclass(frozen=True)
class Batch:
    """Measured circuits that can run together, and the shots for each."""

    circuits: Circuits
    shots: int
    details: Record | None = None
    """Kept with the plan, where the circuits depend on more than the keys."""


class Kind(ABC, Generic[Keys, Found]):
    """Turns keys into circuits, and their counts into a result."""

    keys_type: type[Keys]
    result_type: type[Found]
    takes_shots = True
    steps = 0
    """The Trotter steps of its deepest circuit, if it has any."""
    shallower = ""
    """A cure, other than fewer steps or sites, for a circuit that is too deep for a device."""

    def __init__(self, register: ForkLattice | TriangleRing, keys: Keys, run: RunTable) -> None:
        self.register = register
        self.keys = keys
        self.run = run
        self.encoding = self.choose_encoding()
        self.rules = ShotRules(self.encoding, beta=getattr(keys, "beta", None) or 0.0)
        self.warnings: list[str] = []
        self.progress: Progress = no_progress
        self.set_up()
        self.observe(keys.observables or [])

    def choose_encoding(self) -> Encoding:
        """How the qubits that this kind measures hold triangulations."""
        return encoding_of(self.register)

    @abstractmethod
    def set_up(self) -> None:
        """Check the physics and set ``rules``, with no long work."""

    def observe(self, names: list[str]) -> None:
        """Read these too, from now on."""
        of_shots = [name for name in names if name not in STATE_OBSERVABLES]
        for name in names:
            if name in of_shots:
                shape = Shape.of(self.encoding)
                check_readable(OBSERVABLES[name], shape, Options(self.rules.start))
            else:
                self.check_state_observable(name)
        chosen = list(dict.fromkeys([*(self.keys.observables or []), *names]))
        self.keys = self.keys.model_copy(update={"observables": chosen or None})
        further = (*self.rules.further_observables, *of_shots)
        self.rules = replace(self.rules, further_observables=further)

    def check_state_observable(self, name: str) -> None:
        """Refuse one that this kind does not give."""
        raise InputError(f"{name} is an observable of the kind quench; remove it")

    def choices(self) -> dict[str, Any]:
        """Values for the keys that the file leaves to us. This may take long."""
        return {}

    def choices_for_a_device(self) -> dict[str, Any]:
        """Further values, where the qubits have few couplers."""
        return {}

    @property
    def state_vector_qubits(self) -> int:
        """What Aer would need to hold; 0 if it would choose another method."""
        return self.encoding.num_qubits

    @property
    def lacks_for_rescaling(self) -> str | None:
        """What it would need for an echo to correct any of its observables, if anything."""
        if self.takes_shots and self.rules.has_plain_averages:
            return None
        return "shots that are neither weighted nor selected"

    @property
    def can_be_rescaled(self) -> bool:
        """Whether it has an observable that an echo can correct."""
        return self.lacks_for_rescaling is None

    @property
    def least_rescaled_fidelity(self) -> float:
        """Only a superposed ring needs some shots with no error at all."""
        return LEAST_FIDELITY if is_a_superposed_ring(self.encoding, self.rules.start_bits) else 0.0

    def batch_names(self) -> list[str]:
        """The folders of the batches, in the order in which they run."""
        return ["main"]

    @abstractmethod
    def batch(self, stores: list[BatchStore], index: int) -> Batch:
        """The circuits of one batch. Earlier batches are complete."""

    def absorb(self, stores: list[BatchStore], index: int) -> None:
        """Take in a batch whose counts have all been saved."""

    def chain_ensemble(self, stores: list[BatchStore]) -> Ensemble | None:
        """The samples, where they are not simply the shots of a circuit."""
        return None

    @abstractmethod
    def analyse(self, result: Found, stores: list[BatchStore], progress: Progress) -> None:
        """Fill in this kind's parts of the result."""

    def headline(self) -> str:
        """What was run, in a few words."""
        return f"{self.keys.kind} on a {self.encoding.name}"

    def conditions(self) -> list[str]:
        """Sentences on what else was asked, such as the start state and the moves."""
        return []

    @abstractmethod
    def smaller(self, factor: float) -> str:
        """In words, a register with about this many times fewer qubits."""

    def advice(self, target: Target | None) -> str | None:
        """What a dry run should add. There is a target on a device."""
        return None

    def facts(self, result: Found) -> list[str]:
        """Sentences for the summary and the page."""
        return []

    def tables(self, result: Found, full: bool) -> list[Table]:
        """``full`` is for the page, and otherwise they go to the terminal."""
        return []

    def pictures(self, result: Found) -> list[Picture]:
        """For the page."""
        return gallery_picture(result, self.encoding.topology) + shared_plots(result)

    def seed_for(self, *purpose: object) -> int:
        """Seeds far apart, since Aer's nearby seeds share shots. Other keys give other seeds."""
        digits = content_hash(vars(self.register), self.keys.physics(), self.run.seed, purpose)
        # Aer takes only seeds that fit a signed 64-bit integer.
        return int(digits, 16) >> 2

    def observer(self) -> Observer | None:
        """What a noiseless simulator should read from its states."""
        return self.rules if self.takes_shots else None

    def size(self) -> Size:
        """Of one batch, with no long work."""
        return Size()

    def miniature(self, share: float) -> Miniature:
        """With about this share of the ``size``, or the least that there can be."""
        return Miniature()

    def monte_carlo_usage(self) -> Usage:
        """A forecast for the classical side of a comparison."""
        return Usage()

    def reading_usage(self, circuits: int) -> Usage:
        """A forecast for decoding the shots of so many circuits."""
        qubits = self.encoding.num_qubits
        distinct = min(self.run.shots or 1, 2 ** min(qubits, 40))
        seconds = circuits * distinct * (_SECONDS_PER_SHOT + qubits * _SECONDS_PER_BIT)
        return Usage(seconds, circuits * distinct * (_BYTES_PER_SHOT + _BYTES_PER_BIT * qubits))

    def analysis_usage(self) -> Usage:
        """A forecast for the rest of ``analyse``."""
        return self.reading_usage(1)

    def main_label(self, labels: list[str]) -> str:
        """The circuit that is meant where none is named."""
        return [label for label in labels if MOVES not in label][-1]

    def ideal_samples(self, circuits: Circuits) -> dict[str, Sample]:
        """What these circuits give with no noise, for those that can be simulated."""
        return ideal_samples(
            circuits, self.encoding, self.observer() or self.rules, self.seed_for("ideal")
        )

    def ideal_of(self, stores: list[BatchStore]) -> Ideal:
        """Of the only batch, if it was noisy."""
        if not stores[0].plan.noisy:
            return Ideal()
        circuits = self.batch(stores, 0).circuits
        return Ideal(circuits, self.ideal_samples(circuits))

    def read(
        self, stores: list[BatchStore], energies: Mapping[str, Settings] | None = None
    ) -> dict[str, Shots]:
        """The shots of each circuit of the only batch; if they are noisy, with the ideal values.

        ``energies`` has the settings that add an energy to a circuit, by that circuit's label.
        """
        (store,) = stores
        ideal = self.ideal_of(stores)
        found = {
            label: Shots(self.rules, store, label, ideal, (energies or {}).get(label))
            for label in store.plan.own_labels
            if MOVES not in label
        }
        for shots in found.values():
            self.warnings += shots.warnings
        return found

    def forecast_bias(
        self, circuits: Circuits, exposures: dict[str, list[float]]
    ) -> dict[str, np.ndarray]:
        """Of the main circuit's observables, where its ideal shots can be had."""
        label = self.main_label(list(circuits))
        sample = self.ideal_samples({label: circuits[label]}).get(label)
        if not sample:
            return {}
        forecast = BiasForecast(circuits[label], Tally.of(sample.counts), exposures[label])
        return forecast.of(partial(valid_means, self.rules))
