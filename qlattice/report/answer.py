"""The answer of a run in a few sentences, and how far to trust it."""

from __future__ import annotations

from qlattice.analysis.result import Result, Scalar, Snapshot, scalars
from qlattice.classical.observables import ENERGY, EXCESS_ENERGY
from qlattice.display import capitalised, shift, with_error
from qlattice.report.rows import Row, quoted_rows, tidy_rows
from qlattice.report.tables import SOURCE_NAMES, cell

_LEADING = {
    ENERGY: "the energy",
    "forks": "the volume ⟨F⟩",
    "curvature": "the curvature",
    "slices": "the number of slices ⟨N⟩",
    "peaks": "the number of peaks",
    "time_variance": "the variance of time",
}
_ANSWERED = 3
# What an answer is set beside: the first of these that is known.
_REFERENCES = {
    "exact": "the exact value is",
    "monte_carlo": "Monte Carlo gives",
    "ideal": "the ideal circuit gives",
}


def main_rows(result: Result) -> dict[tuple[float | None, str], Row]:
    """By time and observable, the run's own values: of the shots' best stage, or of its chain."""
    if not result.chain:
        return quoted_rows(result)
    source = "quantum" if result.backend else "monte_carlo"
    return {(None, x["observable"]): x for x in tidy_rows(result) if x["source"] == source}


def leading_names(result: Result) -> list[str]:
    """The observables that the answer names. In a quench the energy is only a check."""
    known = {name for _, name in main_rows(result)}
    names = [name for name in _LEADING if name in known]
    if result.is_on_a_ring:
        names = [name for name in names if name not in ("forks", "curvature")]
    else:
        names = [name for name in names if name in (ENERGY, "forks", "curvature")]
    if result.snapshots and ENERGY in names:
        names = [*names[1:], ENERGY]
    return names[:_ANSWERED]


def _sentence(subject: str, value: str, reference: str) -> str:
    text = f"{subject} is {value}; {reference}." if reference else f"{subject} is {value}."
    return capitalised(text)


def _start(result: Result) -> list[str]:
    """Of a quench from the ground state."""
    energy = result.comparison.get(ENERGY)
    if not (result.snapshots and energy):
        return []
    sampled = with_error(energy.monte_carlo.mean, energy.monte_carlo.error)
    reference = f"Monte Carlo gives {sampled}" if energy.monte_carlo_converged else ""
    value = with_error(energy.quantum.mean, energy.quantum.error)
    if result.is_noisy:
        value += " (+ errors of the device)"
    return [_sentence("the ground state's energy", value, reference)]


def _is_the_same(row: Row, other: Row) -> bool:
    return bool(row["error"]) and (row["mean"], row["error"]) == (other["mean"], other["error"])


def answers(result: Result) -> list[str]:
    """A sentence for each leading observable, with its error and a classical value."""
    time = result.last_time
    when = "" if time is None else f"at time {time:g} "
    own = main_rows(result)
    rows = {(x["observable"], x["source"]): x for x in tidy_rows(result) if x["at_time"] == time}
    subjects = {name: _LEADING[name] for name in leading_names(result)}
    if "ramp" in result.experiment["experiment"]:
        subjects[EXCESS_ENERGY] = "the energy above the ground state"
    sentences = _start(result)
    for name, subject in subjects.items():
        row = own.get((time, name))
        if row is None:
            continue
        references = (
            f"{words} {cell(rows[name, source])}"
            for source, words in _REFERENCES.items()
            # A noiseless run can take its ideal value from the very same shots.
            if (name, source) in rows and not _is_the_same(rows[name, source], row)
        )
        value = cell(row, result.is_noisy)
        if result.quote:
            value += f", from the stage {SOURCE_NAMES[row['source']]}"
        sentences.append(_sentence(when + subject, value, next(references, "")))
    return sentences or ["The shots give no number, as none was a valid spacetime."]


def _in_words(difference: Scalar) -> str:
    return shift(difference.mean, difference.error, "+.2g")


def _against_exact_evolution(result: Result, last: Snapshot) -> list[str]:
    sentences = []
    if last.distance is not None:
        sentences.append(
            f"At time {last.time:g} the distribution over geometries is {last.distance:.3f} from "
            f"exact evolution, where shot noise alone gives {last.shot_noise_distance:.3f}."
        )
    causes = {"the Trotter steps": last.trotter_errors, "the preparation": last.preparation_errors}
    for name in leading_names(result)[:1]:
        shifts = [
            f"{_in_words(scalars(stage)[name])} from {cause}"
            for cause, stage in causes.items()
            if name in stage
        ]
        if shifts:
            sentences.append(f"The bar of {_LEADING[name]} leaves out {' and '.join(shifts)}.")
    return sentences


def trust(result: Result) -> list[str]:
    """The verdict, the checks of a quench, and what the bars leave out."""
    sentences = []
    if result.verdict:
        subject = "The start was" if result.snapshots else "The shots were"
        is_relaxation = result.snapshots and result.is_on_a_ring
        opening = "" if is_relaxation else f"{subject} compared with Monte Carlo. "
        sentences.append(opening + result.verdict.text)
    if result.snapshots:
        sentences += _against_exact_evolution(result, result.snapshots[-1])
    if "shots" in result.energy_drift:
        drift = _in_words(result.energy_drift["shots"])
        sentences.append(f"The energy should be conserved, and has drifted by {drift}.")
    sentences += [
        f"The error from the {name} was not checked. {check.text}"
        for name, check in result.error_checks.items()
        if not check.checked
    ]
    if result.quote:
        sentences.append(result.quote.text)
    return sentences
