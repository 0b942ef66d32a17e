"""The rescaled energy of a quench, where its start or its terms need care."""

from unittest import mock

import pytest
import rescaling as bench
from stat_checks import Z_LIMIT

from qlattice.experiments.kinds import in_time
from qlattice.experiments.kinds.base import Kind

pytestmark = [
    pytest.mark.usefixtures("no_drawing"),
    pytest.mark.filterwarnings("ignore::qlattice.QlatticeWarning"),
    pytest.mark.short_annealing,
]
FIELD_ON_A_RING = [{"paulis": "X", "sites": [1], "weight": 0.8, "each_site": True}]
FIELD_ON_A_LATTICE = [{"paulis": "X", "sites": [[1, 1]], "weight": 0.8, "each_column": True}]


def sum_of_flats(forks):
    start = [{"state": {"flat": 1}, "amplitude": 2.0}, {"state": {"flat": forks}}]
    return bench.ring(forks, 1, 1, 0.1, 2.0).replace(start=start, observables=["energy"])


def echoed(quench, shots=20_000, device="fake_nighthawk"):
    return bench.submitted(quench, device, shots, noise_extrapolation=False)


def sigmas(result, snapshot, stage="rescaled"):
    miss, bar = bench.off(result["snapshots"][snapshot]["observables"], stage, "energy")
    return abs(miss) / bar


@pytest.mark.long
@pytest.mark.parametrize(
    "quench",
    [
        bench.ring(4, 4, 6, 1.0, 2.0).replace(terms=FIELD_ON_A_RING),
        bench.lattice(2, 3, "cylinder", 3, 0.7, kappa=-1.5, terms=FIELD_ON_A_LATTICE),
    ],
)
def test_where_terms_make_invalid_shots_the_energy_alone_is_rescaled(quench):
    with echoed(quench.replace(observables=["energy"])) as run:
        result = run.analyse()
    stages, _ = bench.last_reading(result)
    assert list(stages["rescaled"]) == ["energy"]
    assert sigmas(result, 1) < 2 < Z_LIMIT < sigmas(result, 1, "mitigated")
    assert bench.share_left(stages, "energy") < 0.25


@pytest.mark.long
def test_the_energy_of_a_sum_holds_its_miss_at_the_start():
    with echoed(sum_of_flats(6), 2000, "fake_heron") as run:
        result = run.analyse()
        with mock.patch.object(in_time, "allow_for_the_start", return_value=[]):
            control = run.analyse()
    assert sigmas(result, 1) < 2 < Z_LIMIT < sigmas(control, 1)
    # The classical energy goes into the bar, and never into the value.
    values = [x["snapshots"][1]["observables"]["rescaled"]["energy"] for x in (result, control)]
    assert values[0]["mean"] == values[1]["mean"]


@pytest.mark.long
def test_with_no_ideal_energy_a_sum_gets_no_rescaled_one():
    out_of_reach = mock.patch.object(Kind, "ideal_samples", return_value={})
    with echoed(sum_of_flats(3), 2000) as run, out_of_reach:
        result = run.analyse()
    for snapshot in result["snapshots"]:
        assert set(snapshot["observables"]["rescaled"]) == {"peaks", "time_variance"}
    assert any("no rescaled energy is given" in text for text in result["warnings"])
