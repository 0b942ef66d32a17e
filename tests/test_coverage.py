"""A short slice of benchmarks/coverage.py, and controls that it must catch."""

from dataclasses import replace

import numpy as np
import pytest
from coverage_checks import METHODS, figures_of

from qlattice.analysis.spins import Spins
from qlattice.model.projector.result import ProjectorResult
from qlattice.tuning import accuracy

QUICK_CASES = {"shots": 20, "lowest-levels": 8, "accuracy": 4, "accuracy-from-patches": 1}


def figures(method, seeds):
    return [figure for seed in seeds for figure in figures_of(method, seed)]


def assert_right_where_confident(found):
    assert any(figure.is_confident for figure in found)
    assert [figure for figure in found if figure.is_wrong] == []


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_no_figure_is_confident_and_wrong(method):
    assert_right_where_confident(figures(method, range(QUICK_CASES.get(method, 2))))


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_no_figure_of_further_cases_is_confident_and_wrong(method):
    assert_right_where_confident(figures(method, range(20, 26)))


@pytest.mark.long
def test_a_biased_monte_carlo_is_caught(monkeypatch):
    estimate = ProjectorResult.estimate

    def biased(*arguments, **options):
        found = estimate(*arguments, **options)
        return replace(found, mean=np.multiply(found.mean, 1.01))

    monkeypatch.setattr(ProjectorResult, "estimate", biased)
    assert any(figure.is_wrong for figure in figures("quantum-monte-carlo", [16]))


@pytest.mark.long
def test_an_echo_that_counts_a_tenth_of_the_errors_is_caught(monkeypatch):
    as_factors = Spins.as_factors
    monkeypatch.setattr(Spins, "as_factors", lambda echo, power: as_factors(echo, power / 10))
    assert any(figure.is_wrong for figure in figures("rescaling", range(20, 26)))


def test_too_few_steps_are_caught(monkeypatch):
    size = accuracy.TrotterError._size
    monkeypatch.setattr(accuracy.TrotterError, "_size", lambda *given: size(*given) / 4)
    assert any(figure.is_wrong for figure in figures("accuracy", range(4)))
