"""The kinds of experiment, by the name that a file gives them."""

from __future__ import annotations

from qlattice.experiments.classical import MonteCarloKind
from qlattice.experiments.equilibrium import EquilibriumKind
from qlattice.experiments.kind import Kind
from qlattice.experiments.path_integral import PathIntegralKind
from qlattice.experiments.quantum_mcmc import QuantumMcmcKind
from qlattice.experiments.quench import QuenchKind
from qlattice.experiments.spec import Experiment


def kind_of(experiment: Experiment) -> Kind:
    """Check the experiment's physics, quickly, and return what runs it."""
    kinds: dict[str, type[Kind]] = {
        "equilibrium": EquilibriumKind,
        "quench": QuenchKind,
        "path-integral": PathIntegralKind,
        "quantum-mcmc": QuantumMcmcKind,
        "monte-carlo": MonteCarloKind,
    }
    return kinds[experiment.settings.kind](experiment)
