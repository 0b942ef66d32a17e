"""The paper's integer strings: their symmetries, their moves, and the way to a bit array.

Positions count from 0 and slice labels from 1.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, check_int
from qlattice.geometry.triangulation import Triangulation

String = tuple[int, ...]


def _pair(string: Sequence[int], position: int) -> tuple[int, int]:
    check_int("position", position, 0, len(string) - 2)
    return string[position], string[position + 1]


@names_bad_arguments
def commute(string: Sequence[int], position: int) -> String:
    """Operation (i): swap a letter with the next, which must differ by two or more.

    Args:
        string: Slice labels, counted from 1.
        position: The place of the letter, from 0.

    Returns:
        The new string, which is the same triangulation.

    Raises:
        InputError: If the two letters differ by less than two.
    """
    left, right = _pair(string, position)
    if abs(left - right) < 2:
        raise InputError(f"{left} and {right} do not commute; choose letters two or more apart")
    return (*string[:position], right, left, *string[position + 2 :])


@names_bad_arguments
def rotate(string: Sequence[int]) -> String:
    """Operation (ii): move the last letter to the front.

    Args:
        string: Slice labels, counted from 1.

    Returns:
        The new string, which is the same cylinder.
    """
    return (*string[-1:], *string[:-1])


@names_bad_arguments
def invert(string: Sequence[int]) -> String:
    """Operation (iii): read the string backwards.

    Args:
        string: Slice labels, counted from 1.

    Returns:
        The new string, which is the mirror image.
    """
    return tuple(string[::-1])


@names_bad_arguments
def canonical(string: Sequence[int], topology: str = "cylinder", *, mirror: bool = False) -> String:
    """The one string that represents all those of the same triangulation.

    Args:
        string: Slice labels, counted from 1.
        topology: "cylinder", "strip" or "torus".
        mirror: Whether mirror images count as the same.

    Returns:
        That string.

    Raises:
        InputError: If some slice has no fork.

    >>> canonical([1, 3, 3, 2])
    (1, 2, 3, 3)
    """
    t = Triangulation.from_string(string, topology)
    return (min(t, t.mirrored()) if mirror else t).to_string()


@names_bad_arguments
def flip(string: Sequence[int], position: int) -> String:
    """R1: swap a letter with the next, which must differ by one.

    Args:
        string: Slice labels, counted from 1.
        position: The place of the letter, from 0.

    Returns:
        The new string.

    Raises:
        InputError: If the two letters do not differ by one.
    """
    left, right = _pair(string, position)
    if abs(left - right) != 1:
        raise InputError(f"R1 cannot swap {left} and {right}; choose letters that differ by one")
    return (*string[:position], right, left, *string[position + 2 :])


@names_bad_arguments
def split(string: Sequence[int], position: int) -> String:
    """R2: duplicate a letter.

    Args:
        string: Slice labels, counted from 1.
        position: The place of the letter, from 0.

    Returns:
        The new string, which has one more fork.
    """
    check_int("position", position, 0, len(string) - 1)
    return (*string[: position + 1], *string[position:])


@names_bad_arguments
def merge(string: Sequence[int], position: int) -> String:
    """The inverse of R2: merge a letter with the next, which must be equal.

    Args:
        string: Slice labels, counted from 1.
        position: The place of the letter, from 0.

    Returns:
        The new string, which has one fork fewer.

    Raises:
        InputError: If the two letters differ.
    """
    left, right = _pair(string, position)
    if left != right:
        raise InputError(f"{left} and {right} cannot merge; choose equal letters")
    return (*string[:position], *string[position + 1 :])


@names_bad_arguments
def extend(string: Sequence[int], slices: int) -> String:
    """The extended string: rising runs, each padded with zeros to 1, 2, ..., N.

    Args:
        string: Slice labels, counted from 1.
        slices: The number of slices, N.

    Returns:
        The extended string, whose length is a multiple of N.

    >>> extend([1, 2, 2, 3], slices=3)
    (1, 2, 0, 0, 2, 3)
    """
    extended: list[int] = []
    for label in string:
        check_int("a slice label", label, most=slices)
        extended += [0] * ((label - 1 - len(extended)) % slices) + [label]
    return (*extended, *[0] * (-len(extended) % slices))


@names_bad_arguments
def extended_to_array(extended: Sequence[int], slices: int) -> np.ndarray:
    """Cut an extended string into columns, and set a bit for each letter.

    Args:
        extended: A string as ``extend`` gives it.
        slices: The number of slices, N.

    Returns:
        An (N, M) array of 0 and 1.

    Raises:
        InputError: If it is no extended string.
    """
    if len(extended) % slices or any(x not in (0, i % slices + 1) for i, x in enumerate(extended)):
        raise InputError(f"this is no extended string of {slices} slices; make one with extend")
    return (np.reshape(extended, (-1, slices)).T > 0).astype(np.uint8)


@names_bad_arguments
def array_to_string(array: np.ndarray) -> String:
    """Read the integer string off a bit array.

    Args:
        array: An (N, M) array of 0 and 1, with the first slice in row 0.

    Returns:
        The slice labels of the set bits, column by column.
    """
    return tuple((np.nonzero(np.transpose(array))[1] + 1).tolist())
