"""Rescaling by an echo, on simulated noise. No constant was fitted to these cases.

python benchmarks/rescaling.py [rings] [random] [rough] [missed] [any-steps] [small-rough]
                               [superposed] [large-superposed] [dephased] [small] [lattices]
                               [slices] [sparse] [states] [long-ground] [long-quenches] [energies]
                               [whole] [wide] [harsh] [harsh-wide] [harsh-shipped] [harsh-folds]
                               [options] [speed]
"""

import sys
import tempfile
import warnings
from collections import Counter
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import tomli_w
from common import EXTENDED, print_header, print_machine, print_row, small, timed
from coverage_cases import draw_start
from faults import dephasing

import qlattice as ql
from qlattice.analysis.noisy_shots import NoisyShots
from qlattice.backends.profiles import load_profile
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.request import Request

DEVICES = ("fake_heron", "fake_nighthawk")
ECHO_ALONE = "rescaled by the echo alone"
LABELS = {ECHO_ALONE: "echo alone", "rescaled": "with folds"}
OF_SLICES = ("volume_profile", "length_correlation")
# A bias of the valid shots counts if it is this many errors.
SURE = 5
# Forks, flat slices, steps and time.
RINGS = [(24, 6, 11, 1.0), (24, 4, 25, 1.4), (36, 6, 22, 2.0), (50, 5, 13, 1.2), (50, 10, 25, 2.5)]


def ring(forks, slices, steps, time, rigidity=0.0):
    keys = {"kind": "quench", "start": {"flat": slices}, "rigidity": rigidity, "snapshots": 1}
    keys |= {"steps": steps, "time": time, "monte_carlo_samples": 1000}
    return ql.load_experiment({"ring": {"forks": forks}, "experiment": keys})


def lattice(slices, columns, topology, steps, time, **keys):
    return small("quench", slices, columns, topology, steps=steps, time=time, snapshots=1, **keys)


@contextmanager
def submitted(experiment, backend, shots, **keys):
    """A run that has its counts. ``keys`` change the profile."""
    with tempfile.TemporaryDirectory() as folder:
        profile = load_profile(backend).model_dump(exclude_none=True) | keys
        path = Path(folder, "profile.toml")
        path.write_text(tomli_w.dumps(profile))
        experiment = experiment.replace(shots=shots)
        yield ql.submit_experiment(experiment, backend=str(path), out=f"{folder}/run", force=True)


def last_reading(result):
    """The stages of the last time or of the one state, and the cost of that circuit."""
    if result["kind"] != "quench":
        return result["ensemble"]["observables"], next(iter(result["circuits"].values()))
    return result["snapshots"][-1]["observables"], result["circuits"]["time-1"]


def run(experiment, backend, shots, **keys):
    with submitted(experiment, backend, shots, **keys) as begun:
        return last_reading(begun.analyse())


def echoed_run(experiment, backend, shots):
    """With no folds."""
    stages, cost = run(experiment, backend, shots, noise_extrapolation=False)
    return stages | {ECHO_ALONE: stages.get("rescaled", {})}, cost


def with_the_echo_alone(begun):
    """The last reading, with one more stage: what the echo alone makes of the same shots."""
    stages, cost = last_reading(begun.analyse())
    with mock.patch.object(NoisyShots, "is_folded", False):
        unfolded, _ = last_reading(begun.analyse())
    if "rescaled" in stages:
        stages[ECHO_ALONE] = unfolded["rescaled"]
    return stages, cost


def run_with_folds(experiment, backend, shots):
    with submitted(experiment, backend, shots, noise_extrapolation=True) as begun:
        return with_the_echo_alone(begun)


def off(stages, stage, name):
    """Less the ideal circuit, and the bar."""
    if name not in stages.get(stage, {}):
        return np.nan, np.nan
    value = stages[stage][name]
    return np.subtract(value["mean"], stages["ideal"][name]["mean"]), value["error"]


def shown(value):
    return "none" if np.isnan(value[0]) else f"{value[0]:+.3f} ± {value[1]:.3f}"


def share_left(stages, name, stage="rescaled"):
    """Of the bias of the valid shots; None if that is too small to tell, or no number is given."""
    bias, error = off(stages, "kept", name)
    left, _ = off(stages, stage, name)
    return abs(left / bias) if abs(bias) > SURE * error and np.isfinite(left) else None


def shown_share(share):
    return "" if share is None else f"{share:.2f}"


def summary(stage, readings):
    """``readings`` has the stages and the name of each value."""
    shares = [share_left(stages, name, stage) for stages, name in readings]
    shares = np.array([share for share in shares if share is not None])
    print(f"\n{LABELS[stage]}:")
    if shares.size:
        met = f"{np.sum(shares <= 0.25)} of {len(shares)}"
        spread = f"median {np.median(shares):.2f}, worst {shares.max():.2f}"
        print(f"At most a quarter left: {met}; {spread}")
    coverage([off(stages, stage, name) for stages, name in readings])


def coverage(found):
    left, bars = np.transpose(found)
    within = f"{np.sum(abs(left) <= 2 * bars)} of {np.isfinite(left).sum()}"
    print(f"Within two errors: {within}; worst {np.nanmax(abs(left) / bars):.1f}")


def extrapolation_summary(readings):
    found = [off(stages, "extrapolated", name) for stages, name in readings]
    if np.isfinite(found).any():
        print("\nextrapolated:")
        coverage(found)


def judged_names(experiment):
    is_ring = isinstance(experiment.lattice, ql.TriangleRing)
    return ("peaks", "time_variance") if is_ring else ("forks",)


def table(cases):
    """Each case is a device, an experiment and its shots."""
    columns = [column for label in LABELS.values() for column in (label, "left")]
    print_header("device", "qubits", "CZs", "observable", "valid shots", *columns)
    readings = []
    for backend, experiment, shots in cases:
        stages, cost = run_with_folds(experiment, backend, shots)
        for name in judged_names(experiment):
            readings.append((stages, name))
            cells = [name, shown(off(stages, "kept", name))]
            for stage in LABELS:
                cells.append(shown(off(stages, stage, name)))
                cells.append(shown_share(share_left(stages, name, stage)))
            qubits = experiment.lattice.num_qubits
            print_row(backend, qubits, f"{cost['two_qubit_gates']:,}", *cells)
    for stage in LABELS:
        summary(stage, readings)
    extrapolation_summary(readings)


def ring_case(seed):
    """Forks, flat slices, steps and time, for 1,000 to 5,000 CZs and no swap."""
    rng = np.random.default_rng(seed)
    forks = int(rng.choice([24, 30, 32, 36, 40, 48]))
    slices = int(rng.choice([n for n in range(2, 13) if forks % n == 0]))
    steps = int(rng.uniform(1000, 5000) / (4 * forks))
    return forks, slices, steps, round(rng.uniform(0.5, 3), 2)


def rough_ring(seed):
    """Any volume, so that some need swaps, and a random word to start from."""
    rng = np.random.default_rng(seed)
    forks = int(rng.integers(24, 51))
    steps = int(rng.uniform(1000, 5000) / (4 * forks))
    word = "".join(rng.permutation(list("01" * forks)))
    return ring(forks, 1, steps, round(rng.uniform(0.5, 3), 2)).replace(start=word)


def rings():
    ring_table((backend, ring(*case)) for backend, case in product(DEVICES, RINGS))


def random_rings():
    ring_table((DEVICES[seed % 2], ring(*ring_case(seed))) for seed in range(2000, 2020))


def rough_rings():
    ring_table((DEVICES[seed % 2], rough_ring(seed)) for seed in range(3000, 3016))


def missed_rings():
    """The random large rings in which over a quarter was left, with four times the shots."""
    missed = {2003: ring(*ring_case(2003))}
    missed |= {seed: rough_ring(seed) for seed in (3003, 3004)}
    table((DEVICES[seed % 2], experiment, 48_000) for seed, experiment in missed.items())


def ring_with_any_steps(seed):
    """Of 12 to 40 qubits, with 1 to 30 steps of either order, which may be far too long."""
    rng = np.random.default_rng([seed, 3])
    forks = int(rng.choice([6, 8, 10, 12, 16, 20]))
    slices = int(rng.choice([n for n in range(1, forks + 1) if forks % n == 0]))
    steps = int(31 ** rng.random())
    time = round(steps * 0.04 * 40 ** rng.random(), 3)
    experiment = ring(forks, slices, steps, time).replace(order=int(rng.integers(1, 3)))
    word = "".join(rng.permutation(list("01" * forks)))
    return experiment.replace(start=word) if rng.random() < 0.5 else experiment


def rings_with_any_steps():
    table((DEVICES[seed % 2], ring_with_any_steps(seed), 30_000) for seed in range(7000, 7060))


def small_rough_ring(seed):
    """Of 6 or 8 qubits, from a random word, and two in three with rigidity."""
    rng = np.random.default_rng(seed)
    forks = int(rng.integers(3, 5))
    steps = int(rng.integers(6, 40))
    experiment = ring(forks, 1, steps, round(rng.uniform(0.3, 3), 2), float(rng.integers(3)))
    return experiment.replace(start="".join(rng.permutation(list("01" * forks))))


def small_rough_rings():
    """On the other device these rings take 12 qubits, and their folds take minutes to simulate."""
    table(("fake_nighthawk", small_rough_ring(seed), 30_000) for seed in range(5000, 5040))


def superposed_ring(seed):
    """Of 6 or 8 qubits, from two flat spacetimes or from all words."""
    rng = np.random.default_rng(seed)
    forks = int(rng.integers(3, 5))
    start = [{"state": {"flat": 1}}, {"state": {"flat": forks}}] if seed % 2 else "path-integral"
    time = round(rng.uniform(0.2, 3), 2)
    experiment = ring(forks, 1, int(rng.integers(6, 30)), time, float(rng.integers(3)))
    return experiment.replace(start=start)


def superposed_rings():
    ring_table((DEVICES[seed // 2 % 2], superposed_ring(seed)) for seed in range(100, 112))


def large_superposed_ring(seed):
    """Of 14 or 16 qubits, from all words or from two flat spacetimes."""
    rng = np.random.default_rng([seed, 5])
    forks = int(rng.integers(7, 9))
    flats = (1, 7) if forks == 7 else rng.choice([2, 4, 8], 2, replace=False).tolist()
    start = [{"state": {"flat": n}, "amplitude": round(rng.uniform(0.3, 1), 2)} for n in flats]
    steps = int(rng.integers(1, 12))
    time = round(steps * rng.uniform(0.08, 0.35), 2)
    experiment = ring(forks, 1, steps, time, float(rng.integers(3)))
    return experiment.replace(start=start if seed % 3 else "path-integral")


def large_superposed_rings():
    cases = map(large_superposed_ring, range(9100, 9116))
    runs = [echoed_run(experiment, "fake_nighthawk", 6000)[0] for experiment in cases]
    ring_summary(runs)


def ring_summary(runs):
    rescaled = [stages for stages in runs if "rescaled" in stages]
    print(f"\n{len(rescaled)} of {len(runs)} rings were rescaled.")
    summary(ECHO_ALONE, list(product(rescaled, ("peaks", "time_variance"))))


def dephased_run(seed):
    """The stages of a small ring that starts flat, in a random word or in a superposition."""
    rng = np.random.default_rng([seed, 1])
    experiment = superposed_ring(seed) if seed % 3 == 2 else small_rough_ring(seed)
    if seed % 3 == 0:
        experiment = experiment.replace(start={"flat": experiment.lattice.forks})
    experiment = experiment.replace(steps=int(rng.integers(5, 20)))
    with dephasing(rng.uniform(0, 0.005)):
        stages, _ = echoed_run(experiment, "fake_nighthawk", 30_000)
    return stages


def dephased_rings():
    """Errors of phase keep the number of ones, and the calibration does not tell of these."""
    ring_summary([dephased_run(seed) for seed in range(6000, 6060)])


def ring_table(cases):
    table((backend, experiment, 12_000) for backend, experiment in cases)


def small_cases():
    """At equal device time: rescaling takes two circuits, extrapolation three, and both four."""
    cases = {
        "ring of 12, rigidity 1": ring(6, 3, 8, 0.9, 1.0),
        "ring of 12, rigidity 2": ring(6, 2, 28, 0.7, 2.0),
        "ring of 48, rigidity 1": ring(24, 6, 2, 0.6, 1.0),
        "2×4 strip": lattice(2, 4, "strip", 4, 0.8, kappa=-0.5),
        "2×4 cylinder": lattice(2, 4, "cylinder", 12, 0.6, kappa=-1.0),
        "3×3 cylinder": lattice(3, 3, "cylinder", 5, 0.7, kappa=-0.5),
    }
    methods = ["echo alone", "with folds", "extrapolated"]
    print_header("case", "device", "CZs", "observable", "valid shots", *methods, "nearest")
    readings = {"ring": [], "lattice": []}
    wins = Counter()
    for (label, experiment), backend in product(cases.items(), DEVICES):
        echoed, cost = run(experiment, backend, 30_000, noise_extrapolation=False)
        folded, _ = run(experiment, backend, 20_000, noise_rescaling=False)
        both, _ = run(experiment, backend, 15_000)
        stages = echoed | {ECHO_ALONE: echoed["rescaled"], "rescaled": both["rescaled"]}
        for name in judged_names(experiment):
            readings["ring" if "ring" in label else "lattice"].append((stages, name))
            values = [off(stages, stage, name) for stage in LABELS]
            values.append(off(folded, "extrapolated", name))
            nearest = methods[np.nanargmin([abs(left) for left, _ in values])]
            wins[nearest] += 1
            cells = [name, shown(off(stages, "kept", name)), *map(shown, values), nearest]
            print_row(label, backend, f"{cost['two_qubit_gates']:,}", *cells)
    print("\nNearest:", ", ".join(f"{method} {wins[method]}" for method in methods))
    for (encoding, found), stage in product(readings.items(), LABELS):
        print(f"\nOn the {encoding}", end="")
        summary(stage, found)


def lattice_case(seed):
    """A quench of 6 to 9 qubits from a random array, or from a full first column."""
    rng = np.random.default_rng(seed)
    slices, columns = [(2, 3), (2, 4), (3, 3), (4, 2), (1, 8)][rng.integers(5)]
    start = rng.random((slices, columns)) < rng.choice([0, 0, 0.25, 0.6])
    start[np.arange(slices), rng.integers(columns, size=slices) * (seed % 2)] = True
    keys = {"kappa": round(rng.uniform(-1.5, 0), 2), "start": start.astype(int).tolist()}
    keys |= EXTENDED if seed % 3 == 0 else {}
    topology = ("strip", "cylinder")[rng.integers(2)]
    time = round(rng.uniform(0.3, 2), 2)
    return lattice(slices, columns, topology, int(rng.integers(2, 9)), time, **keys)


def lattices():
    table((DEVICES[seed // 2 % 2], lattice_case(seed), 30_000) for seed in range(400, 430))


def slices_case(seed):
    """As ``lattice_case``, but one in five has a full slice, which the paper's moves freeze."""
    quench = lattice_case(seed).replace(observables=["forks", *OF_SLICES])
    slices = quench.lattice.slices
    if seed % 5 or slices == 1:
        return quench
    rng = np.random.default_rng(seed)
    start = rng.random((slices, quench.lattice.columns)) < rng.choice([0, 0.3])
    start[:, 0] = True
    start[rng.integers(slices)] = True
    return quench.replace(start=start.astype(int).tolist())


def slice_lengths():
    """Each entry of their tables is one value."""
    runs = [
        run_with_folds(slices_case(seed), DEVICES[seed // 2 % 2], 30_000)[0]
        for seed in range(40_000, 40_100)
    ]
    lattice_summary(runs, ["forks"])


def sparse_case(seed):
    """Of 8 to 12 qubits, from one fork in each slice, which leaves errors much room to spread."""
    rng = np.random.default_rng([seed, 6])
    slices, columns = [(1, 8), (1, 10), (1, 12), (2, 5), (2, 6)][rng.integers(5)]
    start = np.zeros((slices, columns), int)
    start[:, rng.choice([0, columns // 2])] = 1
    keys = {"kappa": round(rng.uniform(-1.2, 0), 2), "start": start.tolist()}
    keys |= EXTENDED if seed % 3 == 0 else {}
    keys["observables"] = ["forks", *OF_SLICES]
    topology = ("strip", "cylinder")[rng.integers(2)]
    steps = int(rng.integers(4, 12 if slices == 1 else 7))
    return lattice(slices, columns, topology, steps, round(rng.uniform(0.3, 1.5), 2), **keys)


def sparse_starts():
    cases = map(sparse_case, range(60_000, 60_030))
    runs = [echoed_run(quench, "fake_nighthawk", 20_000)[0] for quench in cases]
    lattice_summary(runs, ["forks"], [ECHO_ALONE])
    for stage in ("kept", "rescaled"):
        tables = [off(x, stage, "length_correlation")[0] for x in runs if "rescaled" in x]
        misses = np.concatenate([table.diagonal() for table in tables])
        print(f"Variances of the lengths, {stage}: rms error {np.sqrt(np.mean(misses**2)):.3f}")


def lattice_summary(runs, names, methods=LABELS):
    """Of these numbers, and of the tables of the slice lengths."""
    rescaled = [stages for stages in runs if "rescaled" in stages]
    print(f"\n{len(rescaled)} of {len(runs)} lattices were rescaled.")
    for stage in methods:
        for name in names:
            print(f"\n{name}", end="")
            summary(stage, [(stages, name) for stages in rescaled if name in stages["kept"]])
        for name in OF_SLICES:
            print(f"{name}: ", end="")
            entries = [np.reshape(off(stages, stage, name), (2, -1)) for stages in rescaled]
            coverage(np.hstack(entries).T)


def state_case(seed):
    """In turn: a ground state, and quenches from four kinds of superposition."""
    rng = np.random.default_rng([seed, 2])
    shape = [(2, 2), (2, 3), (3, 2), (2, 4), (4, 2), (1, 6)][rng.integers(6)]
    topology = ("strip", "cylinder")[rng.integers(2)]
    keys = {"kappa": round(rng.uniform(-1.5, 0), 2), "observables": ["forks", *OF_SLICES]}
    keys |= EXTENDED if seed % 3 == 0 else {}
    sweeps = int(rng.integers(1, 3))
    if seed % 5 == 0:
        keys |= {"sweeps": sweeps, "monte_carlo_samples": 2000}
        return small("ground-state", *shape, topology, **keys)
    first, second = (draw_start(rng, ql.ForkLattice(*shape, topology)) for _ in range(2))
    start_kappa = round(rng.uniform(-1.5, 0), 2)
    if seed % 5 == 1:
        keys["start"] = [{"state": first}, {"state": second}]
    elif seed % 5 == 2:
        keys |= {"start": first, "placement": "symmetric"}
    elif seed % 5 == 3:
        topology = "cylinder"
        keys |= {"start": "path-integral", "start_kappa": start_kappa}
    else:
        keys |= {"start": "ground-state", "start_kappa": start_kappa, "start_sweeps": sweeps}
        keys["monte_carlo_samples"] = 2000
        keys["observables"].append("energy")
    return lattice(*shape, topology, int(rng.integers(1, 6)), round(rng.uniform(0.3, 2), 2), **keys)


def lattice_states():
    seeds = range(50_000, 50_080)
    runs = [run_with_folds(state_case(seed), DEVICES[seed // 5 % 2], 30_000)[0] for seed in seeds]
    lattice_summary(runs, ["forks", "energy"])


def long_ground_state(seed):
    """Of 7 to 36 qubits, with long slices. Chains of gates make those that are not well filled."""
    rng = np.random.default_rng([seed, 7])
    slices = int(rng.choice([1, 2, 2, 3]))
    columns = int(rng.integers(7, 13 if slices == 3 else 17))
    keys = {"kappa": round(rng.uniform(-1.4, -0.3), 2), "monte_carlo_samples": 1000}
    sweeps = int(rng.integers(2)) if slices == 1 else 0
    return small("ground-state", slices, columns, "strip", sweeps=sweeps, **keys)


def long_ground_states():
    runs = [
        echoed_run(long_ground_state(seed), DEVICES[seed % 2], 8000)[0]
        for seed in range(70_000, 70_020)
    ]
    for name in ("forks", "energy"):
        print(f"\n{name}", end="")
        summary(ECHO_ALONE, [(stages, name) for stages in runs])


def long_quench(seed):
    """Of 7 to 14 qubits. In turn: from a ground state, two or three arrays, and all placements."""
    rng = np.random.default_rng([seed, 8])
    shapes = [(1, 12), (1, 14), (2, 6)] if seed % 3 == 1 else [(1, 7), (1, 9), (1, 10), (2, 5)]
    slices, columns = shapes[rng.integers(len(shapes))]

    def array():
        forks = rng.random((slices, columns)) < rng.choice([0, 0.3, 0.6, 0.9])
        forks[:, rng.integers(columns)] = True
        return forks.astype(int).tolist()

    keys = {"kappa": round(rng.uniform(-1.5, 0.3), 2), "observables": ["forks", *OF_SLICES]}
    keys |= EXTENDED if seed % 4 == 0 else {}
    if seed % 3 == 0:
        keys |= {"start": "ground-state", "start_kappa": round(rng.uniform(-2, 0), 2)}
        keys |= {"start_sweeps": 1, "monte_carlo_samples": 1000}
    elif seed % 3 == 1:
        amplitudes = rng.uniform(0.2, 1, rng.integers(2, 4)).round(2).tolist()
        keys["start"] = [{"state": array(), "amplitude": x} for x in amplitudes]
    else:
        keys |= {"start": array(), "placement": "symmetric"}
    steps = int(rng.integers(1, 6))
    time = round(steps * rng.uniform(0.1, 0.35), 2)
    return lattice(slices, columns, "strip", steps, time, **keys)


def long_quenches():
    cases = map(long_quench, range(71_000, 71_090))
    runs = [echoed_run(quench, "fake_nighthawk", 30_000)[0] for quench in cases]
    lattice_summary(runs, ["forks"], [ECHO_ALONE])


def energy_case(seed):
    """In turn a ring and a lattice: from one word or array, that with a field, and from a sum.

    The field flips single bits, so only the energy can be rescaled.
    """
    rng = np.random.default_rng([seed, 10])
    is_ring = seed % 2 == 0
    is_a_sum = seed // 2 % 3 == 2
    steps = int(rng.integers(1, 3 if is_a_sum else 5))
    time = round(steps * rng.uniform(0.08, 0.3), 2)
    if is_ring:
        forks = int(rng.choice([4, 6]))
        flats = rng.permutation([n for n in range(1, forks + 1) if forks % n == 0]).tolist()
        quench = ring(forks, flats[0], steps, time, round(rng.uniform(-3, 3), 2))
        if is_a_sum:
            amplitudes = rng.uniform(0.3, 1, 2).round(2).tolist()
            start = [{"state": {"flat": n}, "amplitude": x} for n, x in zip(flats, amplitudes)]
            quench = quench.replace(start=start)
        sites = {"sites": [1], "each_site": True}
    else:
        quench = long_quench(3 * seed + 1) if is_a_sum else lattice_case(seed)
        sites = {"sites": [[1, 1]], "each_column": True}
    if seed // 2 % 3 == 1:
        field = {"paulis": "X", "weight": round(rng.uniform(0.3, 1.5), 2), **sites}
        quench = quench.replace(terms=[field])
    return quench.replace(steps=steps, time=time, observables=["energy"])


def energies():
    """Of the last time. At time 0 the bar of a sum holds its own miss, so that cannot fail."""
    seeds = range(90_000, 90_072)
    runs = [run_with_folds(energy_case(seed), "fake_nighthawk", 20_000)[0] for seed in seeds]
    for start, label in enumerate(("one word or array", "that, with a field", "a sum")):
        own = [(x, "energy") for seed, x in zip(seeds, runs) if seed // 2 % 3 == start]
        print(f"\nFrom {label}:", end="")
        for stage in LABELS:
            summary(stage, own)


def case_with_no_half(seed):
    """In turn: the direct state of a torus of 14 to 64 qubits, and a lone step on a flat ring."""
    rng = np.random.default_rng([seed, 9])
    if seed % 2:
        forks = int(rng.integers(8, 41))
        return ring(forks, forks, 1, round(rng.uniform(0.1, 1), 2)).replace(order=1)
    shape = int(rng.integers(2, 5)), int(rng.integers(7, 17))
    keys = {"preparation": "direct", "kappa": round(rng.uniform(-1, 1.5), 2)}
    return small("equilibrium", *shape, "torus", **keys)


def whole_echoes():
    readings = {"rings": [], "tori": []}
    for seed in range(80_000, 80_060):
        experiment = case_with_no_half(seed)
        device = DEVICES[seed // 2 % 2]
        powers = Planned(Request.checked(experiment, device)).plan([], 0).plan.echo_powers
        if min(powers.values()) > 0.6:
            continue
        stages, _ = echoed_run(experiment, device, 30_000)
        readings["rings" if seed % 2 else "tori"] += [(stages, x) for x in judged_names(experiment)]
    for label, found in readings.items():
        print(f"\nOn {label}", end="")
        summary(ECHO_ALONE, found)


def wide_lattice():
    table((backend, ql.load_experiment("hardware_large"), 10_000) for backend in DEVICES)


def harsh_case(seed):
    """Two in three are rings. The other is a fork lattice."""
    rng = np.random.default_rng(seed)
    time = round(rng.uniform(0.3, 1.2), 2)
    if seed % 3:
        forks, slices = [(3, 3), (4, 2), (4, 4)][rng.integers(3)]
        experiment = ring(forks, slices, int(rng.integers(5, 13)), time, float(rng.integers(3)))
        return experiment.replace(seed=seed)
    topology = ("strip", "cylinder")[rng.integers(2)]
    kappa = round(rng.uniform(-1.5, 0), 2)
    experiment = lattice(2, 3, topology, int(rng.integers(2, 6)), time, kappa=kappa)
    return experiment.replace(seed=seed)


def wide_harsh_case(seed):
    """Two in three are rings of 12 qubits. The other is a fork lattice of 9 to 30."""
    rng = np.random.default_rng([seed, 4])
    time = round(rng.uniform(0.3, 2), 2)
    if seed % 3:
        slices = int(rng.choice([2, 3, 6]))
        experiment = ring(6, slices, int(rng.integers(8, 25)), time, float(rng.integers(3)))
        if rng.random() < 1 / 3:
            experiment = experiment.replace(start="".join(rng.permutation(list("01" * 6))))
        return experiment.replace(seed=seed)
    shape = [(3, 3), (2, 5), (3, 4), (2, 12), (3, 10)][rng.integers(5)]
    steps = int(rng.integers(2, 6)) if np.prod(shape) <= 12 else 1
    topology = ("strip", "cylinder")[rng.integers(2)]
    kappa = round(rng.uniform(-1.5, 0), 2)
    time = round(min(time, 0.4 * steps), 2)
    return lattice(*shape, topology, steps, time, kappa=kappa).replace(seed=seed)


def harsh_table(experiments, shots):
    print_header("qubits", "CZs", "observable", "raw", "valid shots", "rescaled")
    readings = []
    for experiment in experiments:
        stages, cost = echoed_run(experiment, "fake_harsh", shots)
        for name in judged_names(experiment):
            readings.append((stages, name))
            values = [off(stages, stage, name) for stage in ("raw", "kept", "rescaled")]
            cells = [cost["two_qubit_gates"], name, *map(shown, values)]
            print_row(experiment.lattice.num_qubits, *cells)
    print(f"\n{len(readings)} values were asked for.")
    summary(ECHO_ALONE, readings)
    left, bars = np.transpose([off(stages, "rescaled", name) for stages, name in readings])
    for label, stage in (("all", "raw"), ("the valid", "kept")):
        biases, _ = np.transpose([off(stages, stage, name) for stages, name in readings])
        ratio = np.nanmedian(bars / abs(biases - left))
        print(f"Median bar over the bias removed from {label} shots: {ratio:.2f}")


def harsh():
    harsh_table(map(harsh_case, range(200, 230)), 40_000)


def wide_harsh():
    harsh_table(map(wide_harsh_case, range(8000, 8030)), 12_000)


def shipped_on_harsh():
    harsh_table(map(ql.load_experiment, ("hardware_large", "ring_hardware")), 10_000)


def harsh_with_folds():
    """Each fold is twirled on its own, and waiting is not folded, so the scales are rough."""
    table(("fake_harsh", harsh_case(seed), 40_000) for seed in range(200, 209))


def options():
    """What twirling and decoupling gain on the harsh device, and what they cost."""
    print_header("twirling", "decoupling", "fidelity", "rms error of rescaled", "within two errors")
    for twirling, decoupling in ((False, False), (False, True), (True, False), (True, True)):
        found = []
        fidelities = []
        for seed in range(100, 106):
            experiment = harsh_case(seed)
            keys = {"twirling": twirling, "dynamical_decoupling": decoupling}
            stages, cost = run(experiment, "fake_harsh", 40_000, **keys)
            found += [off(stages, "rescaled", name) for name in judged_names(experiment)]
            fidelities.append(cost["fidelity"])
        left, bars = np.transpose(found)
        covered = f"{np.sum(abs(left) <= 2 * bars)} of {len(found)}"
        cells = [f"{np.median(fidelities):.3f}", f"{np.sqrt(np.mean(left**2)):.4f}", covered]
        print_row(twirling, decoupling, *cells)


def speed():
    planned = Planned(Request.checked(ring(24, 6, 25, 2.0), "fake_heron"))
    circuit = planned.backend.prepare(planned.kind.batch([], 0).circuits)["time-1"]
    planned.backend.sample(circuit, 10, 1)
    seconds, _ = timed(lambda: planned.backend.sample(circuit, 20_000, 1))
    print(f"\n20,000 shots of 48 qubits and {circuit.count_ops()['cz']:,} CZs: {seconds:.1f} s")


def run_parts(parts):
    """Those that the command line names, or else all."""
    warnings.simplefilter("ignore", ql.QlatticeWarning)
    print_machine("qiskit", "qiskit-ibm-runtime")
    for part in sys.argv[1:] or parts:
        parts[part]()


if __name__ == "__main__":
    parts = {
        "rings": rings,
        "random": random_rings,
        "rough": rough_rings,
        "missed": missed_rings,
        "any-steps": rings_with_any_steps,
        "small-rough": small_rough_rings,
        "superposed": superposed_rings,
        "large-superposed": large_superposed_rings,
        "dephased": dephased_rings,
        "small": small_cases,
        "lattices": lattices,
        "slices": slice_lengths,
        "sparse": sparse_starts,
        "states": lattice_states,
        "long-ground": long_ground_states,
        "long-quenches": long_quenches,
        "energies": energies,
        "whole": whole_echoes,
        "wide": wide_lattice,
        "harsh": harsh,
        "harsh-wide": wide_harsh,
        "harsh-shipped": shipped_on_harsh,
        "harsh-folds": harsh_with_folds,
        "options": options,
        "speed": speed,
    }
    run_parts(parts)
