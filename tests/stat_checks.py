"""The limit of every statistical test, fixed before any was run."""

import numpy as np
from scipy import stats

P_LIMIT = 1e-3
Z_LIMIT = 4


def chi_square_p(counts, expected):
    """Pearson's test of a tally against a distribution, with rare outcomes pooled."""
    assert set(counts) <= set(expected)
    observed = np.array([counts.get(key, 0) for key in expected])
    mean = np.array(list(expected.values())) * observed.sum()
    common = mean >= 10
    if not common.all():
        observed, mean = (np.append(x[common], x[~common].sum()) for x in (observed, mean))
    return stats.chisquare(observed, mean).pvalue
