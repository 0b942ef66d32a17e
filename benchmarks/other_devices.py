"""Extrapolation and rescaling on twelve fake devices. No constant was fitted to these cases.

    python benchmarks/other_devices.py [rings] [large-rings] [superposed-rings] [lattices]
                                       [drifted] [crosstalk] [reset]

The older devices have several times the noise of the shipped ones, and far more uneven noise.
"""

from unittest import mock

import faults
import numpy as np
import rescaling as cases
from common import print_header, print_row, small

import qlattice as ql
from qlattice.analysis.noisy_shots import NoisyShots
from qlattice.analysis.reading import Shots

DEVICES = (
    *cases.DEVICES,
    "fake_brisbane",
    "fake_cusco",
    "fake_fez",
    "fake_kingston",
    "fake_kyiv",
    "fake_marrakesh",
    "fake_miami",
    "fake_sherbrooke",
    "fake_torino",
    "fake_washington",
)
RECENT_DEVICES = (*cases.DEVICES, "fake_fez", "fake_kingston", "fake_miami")
NO_ECHO = "extrapolated, with no echo"
STAGES = {NO_ECHO: NO_ECHO, "extrapolated": "extrapolated"} | {
    stage: f"rescaled, {label}" for stage, label in cases.LABELS.items()
}
OF_A_RING = ("slices", "peaks", "time_variance")
OF_A_LATTICE = ("forks", *cases.OF_SLICES, "curvature", "energy")


def misses(stages, stage, name):
    """For each entry: less the ideal circuit, and the bar. The ideal value can have one too."""
    miss, bar = cases.off(stages, stage, name)
    return np.ravel(miss), np.ravel(np.hypot(bar, stages["ideal"][name]["error"]))


def rms(values):
    return f"{np.sqrt(np.mean(np.square(values))):.3f}"


def summarise(runs, names):
    columns = ("within two errors", "worst", "rms error", "that of the valid shots", "median bar")
    print_header("observable", "stage", *columns)
    for name in names:
        for stage, label in STAGES.items():
            given = [x for x in runs if name in x.get(stage, {}) and name in x["ideal"]]
            if not given:
                continue
            left, bars = np.hstack([misses(stages, stage, name) for stages in given])
            biases, _ = np.hstack([misses(stages, "kept", name) for stages in given])
            sigmas = abs(left) / bars.clip(1e-9)
            within = f"{np.sum(sigmas <= 2)} of {len(sigmas)}"
            sizes = rms(left), rms(biases), f"{np.median(bars):.3f}"
            print_row(f"`{name}`", label, within, f"{sigmas.max():.1f}", *sizes)


def run_all(case, seeds, devices, shots):
    return [
        cases.run_with_folds(case(seed), devices[seed % len(devices)], shots)[0] for seed in seeds
    ]


def any_ring(seed):
    """Of 6 to 60 qubits, mostly from a flat spacetime. Up to 8 qubits, most have rigidity."""
    rng = np.random.default_rng([seed, 12])
    forks = int(rng.choice([3, 4, 6, 6, 8, 14, 16, 18, 24, 30]))
    slices = int(rng.choice([n for n in range(1, forks + 1) if forks % n == 0]))
    steps = int(rng.integers(2, 14))
    time = round(min(steps * rng.uniform(0.05, 0.35), 3), 2)
    quench = cases.ring(forks, slices, steps, time, float(rng.integers(3)) if forks <= 4 else 0.0)
    if rng.random() < 0.3:
        return quench.replace(start="".join(rng.permutation(list("01" * forks))))
    return quench


def rings():
    summarise(run_all(any_ring, range(100_000, 100_096), DEVICES, 10_000), OF_A_RING)


def large_ring(seed):
    """Of 48 to 100 qubits, with 3 to 13 steps. Half start flat, and half from a random word."""
    quench = cases.rough_ring(seed) if seed % 2 else cases.ring(*cases.ring_case(seed))
    return quench.replace(steps=int(np.random.default_rng([seed, 13]).integers(3, 14)))


def large_rings():
    summarise(run_all(large_ring, range(101_000, 101_040), RECENT_DEVICES, 12_000), OF_A_RING)


def superposed_ring(seed):
    """Of 6 to 12 qubits. One in three is the exact path integral, and the others are quenches."""
    if seed % 3:
        return cases.superposed_ring(seed).replace(steps=2 + seed % 11)
    keys = {"kind": "path-integral", "monte_carlo_samples": 1000}
    return ql.load_experiment({"ring": {"forks": 3 + seed // 3 % 4}, "experiment": keys})


def superposed_rings():
    summarise(run_all(superposed_ring, range(102_000, 102_045), RECENT_DEVICES, 20_000), OF_A_RING)


def any_lattice(seed):
    """Two in three are quenches from one array. The others are ground states or superposed."""
    return cases.slices_case(seed) if seed // len(DEVICES) % 3 else cases.state_case(seed)


def lattices():
    runs = run_all(any_lattice, range(103_000, 103_144), DEVICES, 20_000)
    summarise(runs, OF_A_LATTICE)


def drifted_run(seed):
    """In turn a ring and a lattice, on the two shipped devices."""
    experiment = any_lattice(seed) if seed % 2 else any_ring(seed)
    device = cases.DEVICES[seed // 2 % 2]
    with faults.drift(seed), cases.submitted(experiment, device, 12_000) as run:
        stages, _ = cases.with_the_echo_alone(run)
        with mock.patch.object(NoisyShots, "echo_power", None):
            unchecked, _ = cases.last_reading(run.analyse())
    return stages | {NO_ECHO: unchecked.get("extrapolated", {})}


def drifted():
    runs = [drifted_run(seed) for seed in range(104_000, 104_120)]
    summarise(runs, (*OF_A_RING, *OF_A_LATTICE))


def shallow_case(seed):
    """In turn a ring, a quench from one array and a ground state. Gate errors hide little here."""
    if seed % 3 == 0:
        return any_ring(seed).replace(steps=2 + seed % 4, time=0.2 + seed % 5 / 5)
    if seed % 3 == 1:
        return cases.slices_case(seed).replace(steps=2 + seed % 2, time=0.2 + seed % 5 / 5)
    rng = np.random.default_rng([seed, 14])
    shape = [(1, 8), (1, 12), (2, 4), (2, 6), (3, 4)][rng.integers(5)]
    keys = {"kappa": round(rng.uniform(-1.4, -0.2), 2), "sweeps": int(rng.integers(2))}
    return small("ground-state", *shape, "strip", monte_carlo_samples=1000, **keys)


def summarise_kinds(runs):
    """Of the runs of ``shallow_case``, from a seed that 3 divides."""
    summarise(runs[0::3], OF_A_RING)
    summarise(runs[1::3], OF_A_LATTICE)
    summarise(runs[2::3], OF_A_LATTICE)


def crosstalk():
    """The same shots are analysed again, as if each qubit were misread on its own."""
    runs = []
    controls = []
    for seed in range(105_000, 105_060):
        case = shallow_case(seed), cases.DEVICES[seed // 3 % 2], 30_000
        with faults.readout_crosstalk(0.002), cases.submitted(*case) as run:
            runs.append(cases.with_the_echo_alone(run)[0])
            with mock.patch("qlattice.analysis.readout.are_correlated", return_value=False):
                controls.append(cases.with_the_echo_alone(run)[0])
    for title, found in (("Corrected", runs), ("Not corrected", controls)):
        print(f"\n{title} for crosstalk:")
        summarise_kinds(found)


def reset_runs(seed, chance):
    """With that chance published; and the same shots, as if it were not."""
    case = shallow_case(seed), cases.DEVICES[seed % 2], 30_000
    with (
        faults.reset_errors(chance),
        faults.published_resets(chance),
        cases.submitted(*case) as run,
    ):
        published, _ = cases.with_the_echo_alone(run)
        with mock.patch.object(Shots, "_allow_for_resets"):
            unpublished, _ = cases.with_the_echo_alone(run)
    return published, unpublished


def reset():
    for chance in (0.002, 0.01):
        runs = zip(*(reset_runs(seed, chance) for seed in range(106_002, 106_062)))
        for title, found in zip(("published", "not published"), runs):
            print(f"\nA qubit starts in 1 with a chance of {chance}, which is {title}:")
            summarise_kinds(found)


if __name__ == "__main__":
    parts = {
        "rings": rings,
        "large-rings": large_rings,
        "superposed-rings": superposed_rings,
        "lattices": lattices,
        "drifted": drifted,
        "crosstalk": crosstalk,
        "reset": reset,
    }
    cases.run_parts(parts)
