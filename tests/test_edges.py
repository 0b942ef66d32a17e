"""Edges of input, and installs as they are on clusters."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from small import experiment

import qlattice as ql
from qlattice.backends.profiles import load_profile
from qlattice.model.evolution import state_vector

LATTICE = ql.ForkLattice(2, 2)
H, T = ql.ActionHamiltonian(LATTICE, -1.0), ql.Triangulation.from_string([1, 2])
GOOD = {
    "slices": 2, "columns": 2, "forks": 3, "kappa": -1.0, "time": 0.1, "tolerance": 0.1,
    "lattice": LATTICE, "hamiltonian": H, "h": H, "t": T, "geometry": T, "start": T, "end": T,
    "move": ql.available_moves(T)[0], "shots": ["0011"], "amplitudes": {"0011": 1},
    "circuit": QuantumCircuit(1), "array": np.ones((2, 2)), "key": "kappa",
    "rows": [{"point": "a", "at_time": None, "observable": "forks", "kappa": -1.0}],
    "ensemble": ql.Ensemble.from_counts(LATTICE, {"0011": 1}, measure="rooted"),
}  # fmt: skip
NOT_BUILT_BY_USERS = {"Estimate", "Comparison", "MonteCarloResult", "Experiment", "Run", "Move"}
NOT_BUILT_BY_USERS |= {"ExactSolution", "Ensemble", "Triangulation", "Mesh", "DualGraph"}


def public_arguments():
    for name in ql.__all__:
        public = getattr(ql, name)
        is_error = name.endswith(("Error", "Warning"))
        if callable(public) and not is_error and name not in NOT_BUILT_BY_USERS:
            parameters = list(inspect.signature(public).parameters.values())
            needed = [p.name for p in parameters if p.default is p.empty and p.kind < 2]
            yield from ((name, needed, x) for x in needed or [parameters[0].name])


@pytest.mark.parametrize("wrong", [SparsePauliOp("ZZII"), object()], ids=["operator", "object"])
@pytest.mark.parametrize(("name", "needed", "argument"), list(public_arguments()))
def test_a_wrong_type_is_named(name, needed, argument, wrong):
    values = [wrong if x == argument else GOOD[x] for x in needed or [argument]]
    with pytest.raises(ql.InputError, match=rf"^{argument} is .*; give"):
        found = getattr(ql, name)(*values, **({"steps": 1} if name == "trotter_circuit" else {}))
        list(found)  # A generator fails only here.


@pytest.mark.parametrize("size", [5e-324, 1e-200, 1.0, 1e200, 4e307])
def test_amplitudes_of_any_size_are_normalised(size, tmp_path, no_drawing):
    amplitudes, expected = {"0011": 3 * size, "0111": 4j * size}, np.zeros(16, complex)
    expected[[3, 7]] = 0.6, 0.8j
    assert np.allclose(Statevector(ql.superposition_circuit(LATTICE, amplitudes)).data, expected)
    assert np.allclose(state_vector(LATTICE, amplitudes), expected)
    assert np.allclose((sector := H.sector()).vector(amplitudes), expected[sector.states])
    start = [{"state": "0011", "amplitude": 3 * size}] * 2
    start += [{"state": "0111", "amplitude": [0, 4 * size]}] * 2
    run = ql.run_experiment(
        experiment("quench", 2, 2, start=start, steps=2, snapshots=1),
        out=tmp_path / "r",
    )
    exact = run.result["snapshots"][0]["observables"]["exact"]
    assert exact["forks"]["mean"] == pytest.approx(2.64)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "keys"),
    [("equilibrium", {"preparation": "direct"}), ("path-integral", {})],
)
@pytest.mark.parametrize("kappa", [-0.3, 0.2])
def test_a_capped_comparison_needs_no_convergent_sum(kind, keys, kappa, tmp_path):
    chosen = experiment(kind, 3, 3, kappa=kappa, shots=40_000, monte_carlo_samples=20_000, **keys)
    result = ql.run_experiment(chosen, out=tmp_path / "run").result
    found = [t for forks in (3, 4, 5) for t in ql.enumerate_triangulations(3, forks)]
    weights = [np.exp(2 * kappa * t.forks) / t.automorphisms for t in found]
    expected = np.average([t.forks for t in found], weights=weights)
    assert result["comparison"]["forks"]["exact"] == pytest.approx(expected)
    assert result["verdict"]["outcome"] == "agree"


@pytest.mark.parametrize(
    ("kind", "shape", "keys"),
    [
        ("quench", (2, 3), {"time": 1e4, "hop": [1000, 1000, 0], "steps": 2}),
        ("quench", (4, 5), {"time": 3000, "steps": 2}),
        ("quench", (3, 34), {"time": 1e4, "split": [500, 0, 0]}),
        ("equilibrium", (2, 3), {"time": 1e4, "hop": [1000, 1000, 0], "steps": 2}),
        ("equilibrium", (2, 3), {"kappa": 15, "steps": 2}),
    ],
)
def test_an_endless_evolution_is_refused_first(kind, shape, keys):
    with pytest.raises(ql.InputError, match="time × amplitude"):
        ql.dry_run(experiment(kind, *shape, **keys))


@pytest.mark.parametrize(("title", "page"), [("Вселенная растёт", 1251), ("Größe à deux", 1252)])
def test_a_code_page_is_read_and_named(title, page, tmp_path):
    text = f'[experiment]\nkind = "quench"\ntitle = "{title}"\n'
    (path := tmp_path / "old.toml").write_text(text, f"cp{page}")
    with pytest.warns(ql.QlatticeWarning, match=f"Windows-{page}"):
        assert ql.load_experiment(path).settings.title == title


@pytest.mark.parametrize("keys", ['"nonsense"', '"custom"', '"aer"\nnoise_extrapolation = true'])
def test_no_message_offers_a_provider_that_no_file_can_use(keys, tmp_path):
    (path := tmp_path / "p.toml").write_text(f"provider = {keys}")
    with pytest.raises(ql.InputError) as refusal:
        load_profile(str(path))
    assert str(refusal.value).count("'custom'") == keys.count("custom")


@pytest.mark.long
def test_workers_start_at_once_with_nowhere_to_write_but_the_temporary_folder(tmp_path):
    """A file stands where each cache would go, which stops even the superuser."""
    package = tmp_path / "install" / "qlattice"
    shutil.copytree(Path(ql.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    for blocked in [
        *(p.parent / "__pycache__" for p in package.rglob("__init__.py")),
        tmp_path / "h",
    ]:
        blocked.touch()
    env = {"HOME": str(tmp_path / "h"), "TMPDIR": str(tmp_path), "PATH": os.environ["PATH"]}
    program = (
        "import sys, numpy as np, qlattice.geometry.kernels as k;"
        "print(round(k.total_curvature(np.array([4, 6, 12], sys.argv[1]), 2), 6))"
    )

    def together():
        commands = ([sys.executable, "-c", program, kind] for kind in ("i2", "i4", "i8", "u1"))
        workers = [
            subprocess.Popen(c, cwd=package.parent, env=env, stdout=subprocess.PIPE, text=True)
            for c in commands
        ]
        return {worker.communicate()[0].strip() for worker in workers}

    assert together() == {"1.570796"}
    saved = list(tmp_path.glob("qlattice-kernels-*/*/*.nbc"))
    assert len(saved) == 4
    for path in [*saved[:2], *tmp_path.glob("qlattice-kernels-*/*/*.nbi")]:
        path.write_bytes(b"damaged")
    assert together() == {"1.570796"}
