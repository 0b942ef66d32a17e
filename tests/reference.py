"""Brute-force values for small cases, and the 17 matrices of arXiv:1210.5182."""

from fractions import Fraction

# string, matrix with the last slice on top, bitstring, equals the plain extension
PAPER_MATRICES = [
    ((1, 2, 3), "100 100 100", "000000111", True),
    ((1, 2, 3, 3), "110 100 100", "000100111", True),
    ((1, 2, 2, 3), "010 110 100", "000110011", True),
    ((1, 2, 3, 2), "100 110 100", "000010111", True),
    ((1, 1, 2, 3), "100 100 110", "000001111", False),
    ((1, 2, 3, 3, 3), "111 100 100", "100100111", True),
    ((1, 2, 2, 3, 3), "011 110 100", "100110011", True),
    ((1, 2, 3, 2, 3), "110 110 100", "000110111", True),
    ((1, 2, 3, 3, 2), "110 101 100", "010100111", True),
    ((1, 2, 2, 2, 3), "001 111 100", "110010011", True),
    ((1, 2, 2, 3, 2), "010 111 100", "010110011", True),
    ((1, 2, 3, 2, 3), "110 110 100", "000110111", True),
    ((1, 1, 2, 3, 3), "011 010 110", "100111001", True),
    ((1, 1, 2, 2, 3), "001 011 110", "110011001", True),
    ((1, 1, 2, 3, 2), "010 011 110", "010111001", True),
    ((1, 2, 1, 2, 3), "010 110 110", "000111011", True),
    ((1, 1, 1, 2, 3), "001 001 111", "111001001", True),
]

# slices, forks, cylinders, cylinders up to mirror, their sum of 1/C, strips
COUNTS = [
    (2, 2, 1, 1, Fraction("1"), 2),
    (2, 3, 2, 2, Fraction("2"), 6),
    (2, 4, 4, 4, Fraction("7/2"), 14),
    (2, 5, 6, 6, Fraction("6"), 30),
    (2, 6, 12, 11, Fraction("31/3"), 62),
    (2, 7, 18, 16, Fraction("18"), 126),
    (3, 3, 1, 1, Fraction("1"), 4),
    (3, 4, 4, 4, Fraction("4"), 21),
    (3, 5, 12, 11, Fraction("12"), 77),
    (3, 6, 33, 28, Fraction("65/2"), 245),
    (3, 7, 84, 64, Fraction("84"), 726),
    (3, 8, 214, 150, Fraction("212"), 2066),
    (4, 4, 1, 1, Fraction("1"), 8),
    (4, 5, 6, 6, Fraction("6"), 60),
    (4, 6, 25, 22, Fraction("25"), 294),
    (4, 7, 90, 72, Fraction("90"), 1200),
]

# slices, forks, tori, their sum of 1/C, those that a lattice of F columns holds
TORUS_COUNTS = [
    (2, 3, 4, 4, 4),
    (2, 4, 16, 15, 9),
    (3, 4, 6, 6, 6),
    (3, 5, 27, 27, 27),
    (3, 6, 112, 111, 99),
    (3, 7, 441, 441, 315),
    (4, 6, 44, 44, 44),
    (4, 7, 208, 208, 208),
]

# slices, columns, valid arrays, triangulations, arrays the default moves reach, largest g
CYLINDER_LATTICES = [
    (2, 4, 225, 23, 224, 24),
    (3, 3, 343, 47, 330, 27),
    (3, 4, 3375, 222, 3346, 144),
    (4, 4, 50625, 2131, 49980, 576),
]

# slices, columns, topology, sector size, ground energy, <F> at time 1 from a full first column
ACTION_HAMILTONIANS = [
    (2, 3, "cylinder", 48, -2.297209153, 2.381484949),
    (3, 3, "cylinder", 330, -3.016703858, 3.495006733),
    (3, 3, "strip", 330, -1.123414953, 3.257334263),
    (3, 4, "cylinder", 3346, -3.912980077, 3.497642459),
]

# slices, kappa, cap on F, <F>
CYLINDER_MEAN_FORKS = [
    (3, -1, None, 3.750998),
    (3, -1, 6, 3.663845),
    (3, -0.75, None, 4.697955),
    (4, -0.8, None, 6.437891),
]

ACTION_COUPLINGS = {"kappa": -0.5, "hop": (1, 0.7, 0), "split": (0.5, 0, 0)}

EXTENDED_MOVES = {"hop": (1, 1, 1), "split": (1, 0.5, 0.25)}
# The lattice, κ and moves; then the energy, ⟨F⟩ and the covariance of the first two slice lengths.
GROUND_STATES = [
    ((3, 4, "cylinder"), -0.5, {}, -7.590227, 5.247187, -0.026285),
    ((4, 4, "cylinder"), -0.25, EXTENDED_MOVES, -16.103138, 8.510943, -0.057728),
    ((3, 6, "strip"), -0.25, EXTENDED_MOVES, -15.148367, 9.601272, -0.072977),
]
# The 3×34 strip with the extended moves at κ = −0.25, by DMRG: the energy, ⟨F⟩ and the profile.
LONG_GROUND_STATE = (-102.83555, 55.2763, (20.592, 14.093, 20.592))
