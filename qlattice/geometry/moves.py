"""Pachner moves on triangulations, and a sequence of them between any two."""

from __future__ import annotations

from dataclasses import dataclass

from qlattice.arguments import names_bad_arguments
from qlattice.errors import InputError, check_choice, check_int
from qlattice.geometry.triangulation import Triangulation

_INVERSE = {
    "flip-left": "flip-right",
    "flip-right": "flip-left",
    "split": "merge",
    "merge": "split",
}


@names_bad_arguments
@dataclass(frozen=True)
class Move:
    """A Pachner move at one fork of a triangulation.

    ``flip-left`` and ``flip-right`` are R1: the fork passes its neighbour on the slice above.
    ``split`` is R2, and ``merge`` its inverse, which joins the fork with the next.

    Args:
        kind: "flip-left", "flip-right", "split" or "merge".
        row: The index of the slice, from 0.
        fork: The number of the fork on that slice, from 0, as in ``Triangulation.bands``.
    """

    kind: str
    row: int
    fork: int


def _is_allowed(t: Triangulation, move: Move) -> bool:
    n = move.row
    i = move.fork
    strip = t.topology == "strip"
    if move.kind == "split":
        return True
    between = t.forks_between(n)
    length = t.slice_lengths[n]
    if move.kind == "merge":
        return length > 1 and between[i] == (0, 0) and not (strip and i == length - 1)
    if move.kind == "flip-right":
        return between[i][0] > 0
    return n < len(t.bands) and (t.bands[n][0] if strip and i == 0 else between[i - 1][0]) > 0


@names_bad_arguments
def available_moves(t: Triangulation, /) -> list[Move]:
    """Every Pachner move that can be made on a triangulation.

    Args:
        t: The triangulation.

    Returns:
        The moves. Several may lead to the same triangulation.
    """
    forks = [(n, i) for n, length in enumerate(t.slice_lengths) for i in range(length)]
    moves = (Move(kind, n, i) for n, i in forks for kind in _INVERSE)
    return [move for move in moves if _is_allowed(t, move)]


@names_bad_arguments
def apply_move(t: Triangulation, /, move: Move) -> Triangulation:
    """Make one Pachner move.

    Args:
        t: The triangulation, which is not changed.
        move: One of ``available_moves(t)``.

    Returns:
        The triangulation after the move.

    Raises:
        InputError: If the move cannot be made there.

    >>> print(apply_move(Triangulation.from_string([1, 2, 3]), Move("split", 1, 0)))
    1 2 2 3
    """
    check_choice("move", move.kind, _INVERSE)
    n = check_int("row", move.row, 0, t.slices - 1)
    i = check_int("fork", move.fork, 0, t.slice_lengths[n] - 1)
    if not _is_allowed(t, move):
        raise InputError(f"{move} cannot be made here; choose one of available_moves")
    lengths = list(t.slice_lengths)
    bands = [list(band) for band in t.bands]
    if move.kind.startswith("flip"):
        bands[n][i] += 1 if move.kind == "flip-right" else -1
    else:
        change = 1 if move.kind == "split" else -1
        if n < len(bands):
            bands[n][i : i + 1] = [bands[n][i]] * (1 + change)
        if n > 0 or t.topology == "torus":
            # Each copy of fork i that lies to the left has become two, or has gone.
            bands[n - 1] = [k + change * -((i - k) // lengths[n]) for k in bands[n - 1]]
        lengths[n] += change
    return Triangulation(tuple(lengths), tuple(map(tuple, bands)), t.topology)


def _simplifying_move(t: Triangulation) -> Move | None:
    """A move toward the least triangulation: clear out the emptiest gap between two forks."""
    strip = t.topology == "strip"
    gaps = [
        (above + below, n, i, above)
        for n, length in enumerate(t.slice_lengths)
        for i, (above, below) in enumerate(t.forks_between(n)[: length - strip])
        if length > 1
    ]
    if not gaps:
        return next((Move("flip-left", n, 0) for n, band in enumerate(t.bands) if band[0]), None)
    between, n, i, above = min(gaps)
    if between == 0:
        return Move("merge", n, i)
    if above:
        return Move("flip-right", n, i)
    inside = (
        j for j, k in enumerate(t.bands[n - 1]) if (k - 1 - i) % (t.slice_lengths[n] + strip) == 0
    )
    candidates = (Move("flip-left", n - 1, j) for j in inside)
    return next(move for move in candidates if _is_allowed(t, move))


def _descent(t: Triangulation) -> tuple[list[Triangulation], list[Move]]:
    stops = [t]
    moves = []
    for move in iter(lambda: _simplifying_move(stops[-1]), None):
        moves.append(move)
        stops.append(apply_move(stops[-1], move))
    return stops, moves


@names_bad_arguments
def move_sequence(start: Triangulation, end: Triangulation) -> list[Move]:
    """Pachner moves that turn one triangulation into another. They are not the fewest.

    Args:
        start: A cylinder or a strip.
        end: One with the same slices and topology.

    Returns:
        The moves, in the order in which to give them to ``apply_move``.

    Raises:
        InputError: If the two differ in their slices or topology, or are tori.
    """
    if (start.slices, start.topology) != (end.slices, end.topology) or start.topology == "torus":
        raise InputError("no sequence is known; give two cylinders or two strips of equal slices")
    down, moves = _descent(start)
    up, undone = _descent(end)
    shared = set(up)
    meeting = next(i for i, stop in enumerate(down) if stop in shared)
    moves = moves[:meeting]
    for step in reversed(range(up.index(down[meeting]))):
        here = up[step + 1]
        row = undone[step].row
        options = (
            Move(_INVERSE[undone[step].kind], row, i) for i in range(here.slice_lengths[row])
        )
        moves.append(
            next(m for m in options if _is_allowed(here, m) and apply_move(here, m) == up[step])
        )
    return moves
