"""Superposed rings that are too wide for the fake devices. No constant was fitted to these cases.

    python benchmarks/wide_superpositions.py [gates] [waiting] [path-integral]

The first two parts use the stand-in of ``wide_starts``.
"""

from itertools import count, islice

import numpy as np
import rescaling as cases
from other_devices import OF_A_RING, summarise
from sparse_states import TooManyTerms
from wide_starts import stand_in

import qlattice as ql
from qlattice.analysis.superposed_rescaling import LEAST_FIDELITY
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.request import Request

DEVICES = (*cases.DEVICES, "fake_kingston")
# A word has at most this many forks before it repeats. Longer ones take too many gates.
_LONGEST_PERIOD = 6


def wide_superposition(seed):
    """Of 18 to 48 qubits, from two or three spacetimes. Most are flat, and all repeat."""
    rng = np.random.default_rng([seed, 15])
    forks = int(rng.choice([9, 10, 12, 14, 15, 16, 18, 20, 24]))
    periods = [n for n in range(1, _LONGEST_PERIOD + 1) if forks % n == 0]

    def spacetime(period):
        if rng.random() < 0.7:
            return {"flat": period}
        return "".join(rng.permutation(list("01" * period))) * (forks // period)

    chosen = rng.permutation(periods)[: 2 + (rng.random() < 0.2)].tolist()
    start = [{"state": spacetime(n), "amplitude": round(rng.uniform(0.3, 1), 2)} for n in chosen]
    steps = int(15 ** rng.random())
    time = round(min(steps * rng.uniform(0.06, 0.35), 3), 2)
    return cases.ring(forks, 1, steps, time).replace(start=start)


def _gets_an_echo(experiment, device):
    planned = Planned(Request.checked(experiment, device))
    if planned.kind.start.bits:
        return False
    circuit = planned.backend.prepare(planned.kind.batch([], 0).circuits)["time-1"]
    return not planned.backend.describe(circuit).is_below(LEAST_FIDELITY)


def _runs(first_seed, devices, **keys):
    """Of the cases that are not too noisy for an echo, and that the stand-in can simulate."""
    for seed in count(first_seed):
        experiment = wide_superposition(seed)
        device = devices[seed % len(devices)]
        if not _gets_an_echo(experiment, device):
            print(f"{seed}: too noisy, or no superposition")
            continue
        try:
            with stand_in():
                stages, cost = cases.run(experiment, device, 10_000, **keys)
        except TooManyTerms:
            print(f"{seed}: too many terms")
            continue
        shown = [
            f"{stage} {cases.shown(cases.off(stages, stage, name))}"
            for name in cases.judged_names(experiment)
            for stage in ("kept", "extrapolated", "rescaled")
        ]
        size = f"{experiment.lattice.num_qubits} qubits, {cost['two_qubit_gates']:,} CZs"
        print(f"{seed}: {size}", *shown, sep="; ", flush=True)
        yield stages


def _summarise(runs):
    """This rescaling makes no use of any folds."""
    runs = list(runs)
    summarise(runs, OF_A_RING)
    cases.ring_summary([x | {cases.ECHO_ALONE: x.get("rescaled", {})} for x in runs])


def gates():
    _summarise(islice(_runs(113_000, DEVICES), 30))


def waiting():
    """The stand-in twirls each block, so the profile need not."""
    _summarise(islice(_runs(112_000, ["fake_harsh"], twirling=False), 20))


def path_integral():
    """On 18 and 20 qubits, the fake devices themselves can simulate it."""
    keys = {"kind": "path-integral", "monte_carlo_samples": 1000}
    rings = [ql.load_experiment({"ring": {"forks": n}, "experiment": keys}) for n in (9, 10)]
    _summarise(cases.run(ring, device, 10_000)[0] for ring in rings for device in cases.DEVICES)


if __name__ == "__main__":
    cases.run_parts({"gates": gates, "waiting": waiting, "path-integral": path_integral})
