"""From a run's saved counts to its result."""

from __future__ import annotations

from dataclasses import replace

from qlattice.analysis.error_checks import stage_to_quote
from qlattice.analysis.result import BackendFacts, Result
from qlattice.backends.plan import READOUT_LABELS
from qlattice.backends.store import BatchStore
from qlattice.display import Progress
from qlattice.experiments.runs.planned import Planned
from qlattice.simulation.samples import SimulationFacts


def analyse_counts(planned: Planned, stores: list[BatchStore], progress: Progress) -> Result:
    kind = planned.kind
    experiment = replace(planned.experiment, settings=kind.keys)
    result: Result = kind.result_type(
        kind=experiment.settings.kind, experiment=experiment.to_dict()
    )
    if stores:
        result.backend = _backend_facts(planned, stores)
        costs = {
            label: c
            for label, c in stores[0].plan.costs.items()
            if label in stores[0].plan.own_labels
        }
        result.circuits = costs if kind.takes_shots else {"proposal": next(iter(costs.values()))}
        kind.warnings += stores[0].plan.warnings
        kind.warnings += stores[0].plan.echo_warnings
    kind.analyse(result, stores, progress)
    if result.is_noisy:
        result.quote = stage_to_quote(result)
    warning = _truncation_warning(result.backend) if result.backend else None
    if warning:
        kind.warnings.insert(0, warning)
    result.warnings = list(dict.fromkeys(kind.warnings))
    return result


def _truncation_warning(backend: BackendFacts) -> str | None:
    if backend.unsettled:
        return (
            f"The observables had not settled at the bond dimension {backend.bond_dimension}, "
            "so the truncation error is not known, and may be large; "
            "raise max_bond_dimension in the profile if memory allows, or shorten the time."
        )
    if backend.has_unknown_truncation_error:
        return (
            "The matrix product state was truncated, losing a weight of up to "
            f"{backend.discarded_weight:.1e}; "
            "raise max_bond_dimension in the profile, or use --backend mps to see the error."
        )
    return None


def _backend_facts(planned: Planned, stores: list[BatchStore]) -> BackendFacts:
    plan = stores[0].plan
    jobs = [job for store in stores for job in store.job_counts()]
    backend = BackendFacts(
        name=plan.backend,
        provider=planned.profile.provider,
        noisy=plan.noisy,
        calibration=plan.calibration,
    )
    if plan.noisy:
        backend.readout_calibrated = READOUT_LABELS[0] in plan.circuits
    if planned.is_remote:
        backend.instance = plan.instance
        backend.job_ids = [job.job_id for job in jobs]
    for key in SimulationFacts.model_fields:
        values = [getattr(facts, key) for job in jobs for facts in job.simulation.values()]
        known = [value for value in values if value is not None]
        if known:
            setattr(backend, key, max(known))
    return backend
