"""The triangle ring by brute force, and its right values. It uses nothing from qlattice."""

from itertools import combinations

import numpy as np
from scipy.sparse import lil_array
from scipy.sparse.linalg import expm_multiply

MAIN = ("slices", "peaks", "time_variance")
# The bitstring, its integer string, and the three main observables.
WORDS = [
    ("0000110111", (1, 2, 3, 3, 4), (4, 2, 1.04)),
    ("000111", (1, 2, 3), (3, 1, 2 / 3)),
    ("000111000111", (1, 2, 3, 1, 2, 3), (3, 2, 2 / 3)),
    ("00011011", (1, 2, 2, 3), (3, 2, 0.5)),
    ("00110110", (1, 2, 2, 3), (3, 2, 0.5)),
    ("00100111", (1, 2, 3, 2), (3, 2, 0.5)),
    ("101010", (1, 1, 1), (1, 3, 0)),
]
# By forks and rigidity.
PATH_INTEGRALS = {
    (8, 0): (4.092152, 4.266667, 1.166667),
    (24, 0): (7.728555, 12.255319, 3.833333),
    (60, 0): (12.758001, 30.252101, 9.833333),
    (8, 1): (4.961827, 3.294381, 1.823732),
}
PEAKS_OF_60_FORKS_AT_RIGIDITY_1 = 22.90537
# At time 2 with hop 1, by forks, flat slices and rigidity.
QUENCHES = {
    (8, 4, 0): (3.561277, 4.190103, 0.788705),
    (8, 4, 1): (3.630556, 4.146799, 0.820595),
    (8, 4, 2): (3.746506, 3.883767, 0.867531),
    (9, 3, 0): (3.999204, 4.244253, 0.983342),
    (12, 6, 1): (4.176597, 6.667853, 0.923369),
}
# Six flat slices of ten at rigidity 0, by time: the main observables, and the error of slices.
RELAXATION = {
    1: (5.981, 23.749418, 1.854939, 0.002),
    2: (4.654, 37.897225, 0.729427, 0.011),
    5: (6.99, 32.740298, 1.890917, 0.016),
    20: (11.29, 30.477447, 6.48179, 0.034),
    50: (13.07, 29.995655, 10.414413, 0.049),
}


def all_words(forks):
    size = 2 * forks
    return [f"{sum(1 << q for q in ones):0{size}b}" for ones in combinations(range(size), forks)]


def main_values(word):
    heights = np.cumsum([1 if bit == "1" else -1 for bit in word[::-1]])
    return np.ptp(heights), (word + word[0]).count("01"), heights.var() - 1 / 4


def matrix(forks, rigidity, hop=1.0, closed=True):
    words = all_words(forks)
    index = {word: i for i, word in enumerate(words)}
    h = lil_array((len(words),) * 2)
    for word, i in index.items():
        h[i, i] = rigidity * main_values(word)[1]
        for place in range(2 * forks if closed else 2 * forks - 1):
            bits = list(word)
            after = (place + 1) % len(bits)
            if bits[place] != bits[after]:
                bits[place], bits[after] = bits[after], bits[place]
                h[index["".join(bits)], i] -= hop
    return words, h.tocsr()


def evolved(amplitudes, rigidity, time, **options):
    """The chance of each word."""
    words, h = matrix(len(next(iter(amplitudes))) // 2, rigidity, **options)
    start = np.array([amplitudes.get(word, 0) for word in words], complex)
    chances = abs(expm_multiply(-1j * time * h, start)) ** 2
    return dict(zip(words, chances / chances.sum()))


def means(chances):
    return np.array(list(chances.values())) @ [main_values(word) for word in chances]
