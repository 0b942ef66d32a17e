"""Z and its derivatives from the closed forms, in decimal arithmetic.

The forms subtract numbers of order 1 to leave one of order z^N, so floats would lose everything
after a few dozen slices. The working precision grows with N instead.
"""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from operator import mul

import numpy as np
from scipy.special import gammaln, logsumexp

from qlattice.errors import InputError

# This bounds the time of a series, which is summed in long decimals.
MAX_OPERATIONS = 3e7
_ZERO = Decimal(0)
_ONE = Decimal(1)


def _precision(slices: int, log_z: float, spare: int = 80) -> AbstractContextManager[Context]:
    digits = spare + math.ceil(slices * (1 - min(log_z, 0) / math.log(10)))
    return localcontext(Context(prec=digits, Emax=MAX_EMAX, Emin=MIN_EMIN))


def _determinants(z: Decimal, slices: int) -> list[Decimal]:
    """P_0 to P_N, and then P_(-1), so that index -1 reads as in the formulas."""
    p = [_ONE, _ONE]
    for _ in range(slices):
        p.append(p[-1] - z * p[-2])
    return [*p[1:], _ONE]


def _strip_sums(p: list[Decimal], slices: int) -> list[Decimal]:
    """Entry n + 1 is the strip's Z on n slices, by inclusion and exclusion of empty ones."""
    inverses = [1 / value for value in p[:-1]]
    sums = [-_ONE]
    for _ in range(slices + 1):
        sums.append(-sum(map(mul, inverses, reversed(sums)), _ZERO))
    return sums


def _partition_function(z: Decimal, slices: int, topology: str) -> Decimal:
    if topology == "torus":
        loop = ((1 - (1 - 4 * z).sqrt()) / (2 * z) - 1) ** slices
        return loop / (1 - loop)
    p = _determinants(z, slices)
    if topology == "strip":
        return _strip_sums(p, slices)[-1]
    return _log1p(z**slices / (p[slices] * p[slices - 2]))


def _log1p(x: Decimal) -> Decimal:
    # Nothing cancels from here on, and a logarithm to thousands of digits is slow.
    with localcontext(prec=400):
        return x - x * x / 2 if x < Decimal("1e-130") else (1 + x).ln()


def log_partition_function(slices: int, log_z: float, topology: str) -> float:
    with _precision(slices, log_z):
        total = _partition_function(_exp(log_z), slices, topology)
        return float(total.ln(Context(prec=30)))


def _exp(x: float | Decimal) -> Decimal:
    return Decimal(x).exp(Context(prec=300))


def volume_moment(slices: int, log_z: float, topology: str, order: int, centre: float = 0) -> float:
    """⟨(F − centre)^order⟩, as a finite difference of Z with a step far below float precision."""
    with _precision(slices, log_z, spare=80 + 28 * order):
        step = Decimal("1e-26")
        difference = _ZERO
        for k in range(order + 1):
            shift = (Decimal(order) / 2 - k) * step
            value = _partition_function(_exp(Decimal(log_z) + shift), slices, topology)
            difference += (-1) ** k * math.comb(order, k) * value * _exp(-Decimal(centre) * shift)
        return float(difference / step**order / _partition_function(_exp(log_z), slices, topology))


def volume_profile(slices: int, log_z: float, topology: str) -> np.ndarray:
    """⟨l_n⟩, as the derivative of ln Z by the fugacity of slice n alone."""
    if topology == "torus":
        return np.full(slices, volume_moment(slices, log_z, topology, 1) / slices)
    with _precision(slices, log_z):
        z = _exp(log_z)
        p = _determinants(z, slices)
        if topology == "strip":
            return _strip_profile(z, p, slices)

        def in_run(n: int, length: int) -> Decimal:
            return z * p[n - 1] * p[length - n - 2] / p[length] if 0 <= n < length else _ZERO

        ratio = z**slices / (p[slices] * p[slices - 2])
        scale = ratio / (1 + ratio) / _log1p(ratio)
        means = (scale * (1 + in_run(n, slices) + in_run(n - 1, slices - 2)) for n in range(slices))
        return np.fromiter(map(float, means), float)


def _strip_profile(z: Decimal, p: list[Decimal], slices: int) -> np.ndarray:
    # Reverse differentiation of each run's recursion gives all N derivatives in N² steps.
    sums = _strip_sums(p, slices)
    means = [_ZERO] * slices
    inverse_squares = [1 / value**2 for value in p]
    for first in range(slices):
        later = latest = _ZERO
        for length in range(slices - first, 0, -1):
            own = sums[slices - first - length] * inverse_squares[length]
            current = own + later - z * latest
            latest = later
            later = current
            means[first + length - 1] += sums[first] * later * p[length - 2]
    return np.array([float(z * mean / sums[-1]) for mean in means])


def series_cost(slices: int, forks: int, topology: str) -> float:
    """The number of operations that :func:`log_counts` needs."""
    per_fork = {"cylinder": slices, "strip": slices**3 / 12, "torus": forks / slices / 100}
    return forks * (2 + per_fork[topology])


def log_counts(slices: int, forks: int, topology: str) -> np.ndarray:
    """ln Σ 1/C(T) over the triangulations of each volume from 0 to ``forks``."""
    if series_cost(slices, forks, topology) > MAX_OPERATIONS:
        raise InputError(
            f"the exact weights up to {forks:,} forks on {slices} slices would take too long; "
            "use a lower kappa or a smaller max_forks"
        )
    logs = np.full(forks + 1, -np.inf)
    if topology == "torus":
        logs[slices:] = [logsumexp(log_torus_counts(slices, f)) for f in range(slices, forks + 1)]
        return logs
    with _precision(slices, math.log(0.1)):
        series = _cylinder_series if topology == "cylinder" else _strip_series
        counts = series(slices, forks)[slices:]
        logs[slices:] = [
            math.log(c.scaleb(-c.adjusted())) + c.adjusted() * math.log(10) for c in counts
        ]
    return logs


def log_torus_counts(slices: int, forks: int) -> np.ndarray:
    """ln of the coefficient of z^F in q^N, q^(2N) and so on."""
    k = np.arange(slices, forks + 1, slices)
    return (
        np.log(k / forks) + gammaln(2 * forks + 1) - gammaln(forks - k + 1) - gammaln(forks + k + 1)
    )


def _coefficients(n: int) -> list[Decimal]:
    return [Decimal((-1) ** k * math.comb(n + 1 - k, k)) for k in range((n + 1) // 2 + 1)]


def _divide(series: list[Decimal], n: int) -> list[Decimal]:
    """The power series divided by P_n."""
    tail = _coefficients(n)[1:]
    quotient: list[Decimal] = []
    for term in series:
        quotient.append(term - sum(map(mul, tail, reversed(quotient)), _ZERO))
    return quotient


def _cylinder_series(slices: int, forks: int) -> list[Decimal]:
    # Z = 2 ln P_(N-1) - ln P_N - ln P_(N-2), and z d/dz of each is a ratio of polynomials.
    total = [_ZERO] * (forks + 1)
    for n, factor in ((slices, -1), (slices - 1, 2), (slices - 2, -1)):
        derivative = [factor * k * c for k, c in enumerate(_coefficients(n))] + [_ZERO] * forks
        total = [a + b for a, b in zip(total, _divide(derivative[: forks + 1], n))]
    return [term / max(f, 1) for f, term in enumerate(total)]


def _strip_series(slices: int, forks: int) -> list[Decimal]:
    sums = [[-_ONE] + [_ZERO] * forks]
    for _ in range(slices + 1):
        runs = [_divide(series, length) for length, series in enumerate(reversed(sums))]
        sums.append([-sum(terms, _ZERO) for terms in zip(*runs)])
    return sums[-1]
