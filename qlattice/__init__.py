"""A quantum-simulation compiler for 1+1 dimensional causal triangulations.

The names in ``__all__`` are the public interface. Each is imported when first used.
"""

from __future__ import annotations

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "errors": "QlatticeError InputError BackendError QlatticeWarning",
    "geometry.triangulation": "Triangulation",
    "geometry.lattice": "ForkLattice",
    "geometry.enumeration": "enumerate_triangulations",
    "geometry.multiplicity": "string_degeneracy",
    "geometry.moves": "Move apply_move available_moves move_sequence",
    "geometry.mesh": "Mesh DualGraph",
    "geometry.shots": "decode_shots",
    "geometry.drawing": "draw_triangulation draw_dual draw_array",
    "classical.measure": "critical_kappa",
    "classical.exact": "exact_solution ExactSolution",
    "classical.statistics": "Estimate",
    "classical.monte_carlo": "monte_carlo",
    "classical.result": "MonteCarloResult",
    "model.hamiltonians": "ActionHamiltonian BalancedHamiltonian",
    "model.projector.monte_carlo": "ground_state_monte_carlo",
    "model.sector": "Sector",
    "compiler.formulas.circuit": "trotter_circuit",
    "compiler.formulas.steps": "trotter_steps",
    "compiler.states.superposition": "superposition_circuit",
    "compiler.states.symmetric": "symmetric_circuit",
    "compiler.states.w_states": "w_states_circuit",
    "compiler.states.path_integral": "path_integral_circuit",
    "compiler.compile": "compile_circuit",
    "compiler.cost": "circuit_cost",
    "analysis.ensemble": "Ensemble",
    "analysis.comparison": "compare Comparison",
    "tuning.ground_state": "ground_state_circuit",
    "report.plots": "plot_evolution plot_volume_profile plot_volume_distribution "
    "plot_differences plot_entanglement",
    "report.sweep": "plot_sweep",
    "experiments.experiment": "load_experiment Experiment",
    "experiments.runs.launch": "run_experiment submit_experiment dry_run open_run",
    "experiments.runs.run": "Run",
    "experiments.sweeps.sweep": "sweep",
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names.split()}
__all__ = [*_MODULE_OF, "strings"]


def __getattr__(name: str) -> Any:
    if name == "strings":
        return import_module("qlattice.geometry.strings")
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'qlattice' has no attribute {name!r}")
    return getattr(import_module(f"qlattice.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
