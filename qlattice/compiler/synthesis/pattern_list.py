"""The patterns that we know, found by annealing over the order of the gates.

Each needs only a path u-a-b, a path u-a-b-d, or a star on a.
"""

from __future__ import annotations

from qlattice.compiler.synthesis.fitted_patterns import Pattern
from qlattice.compiler.synthesis.situation import Situation

_FOR_ANY_HOPS = (
    "ab ua ab ua ab ab ua ab",
    "ab da ab ua ab da ab ab ua ab da ua da ab ab",
    "ab ua ab ab db ua ab ua ab db ab ua ab ab db ab",
)
_WHOLE = (
    *(Pattern("ab ab ua ab ua ab ab", swap=swap, equal_hops=True) for swap in (False, True)),
    *(Pattern(text, swap=swap) for text in _FOR_ANY_HOPS for swap in (False, True)),
    Pattern("ab da ua ab da ab ua ab da ab ua da ab", fractional=True),
    Pattern("ab ua ab ua ab db ab ab ua ab db ab ua ab db", fractional=True),
)

_LAST = Situation(is_last=True)
_A_EMPTY = Situation((0, None))
_B_EMPTY = Situation((None, 0))
# For each situation: the gates without a swap, and those with one.
_SHORTENED = (
    (_LAST, "ab ua ab ab ua ab", "ab ab ua ab ua ab"),
    (_LAST, "ab ab ua ab db ab ua ab db ab", "ab ab db ab ua ab db ab ua ab"),
    (_LAST, "ab ab ua ab da ua ab da ab ab", "ab ab da ab ua da ab ab ua ab"),
    (_A_EMPTY, "ab ua ab ua ab", "ua ab ua ab ab"),
    (_B_EMPTY, "ab ab ua ua ab ab", "ua ab ua ab ua ab"),
    (_B_EMPTY, "db ab db ab ua ab ab ua ab db ab ab", "ab db ab ab ua ab ua db ab db ab ab"),
    (_A_EMPTY, "ab ua da ab ab da da ua da ab ab", "ab ab da ua ab ua da ua ua ab ab"),
    (_B_EMPTY, "ab ua ab da ua da ab ua da ua ab ab", "ab ua ab ua da ua ab ua da ab ab"),
)
# With both bits known, a swap only exchanges the two starts.
_FROM_BITS = (
    ((1, 0), "ua ab ab"),
    ((0, 1), "ua ab ab"),
    ((1, 1), "ua ab ab"),
    ((1, 0), "ua db ab ab ua db ab ab"),
    ((1, 1), "ua db ab ua ab db ab"),
    ((1, 0), "ua ab da ua da ab ab"),
    ((0, 1), "ua ab da da ua ab ab"),
    ((1, 1), "da ua ua da ab ab"),
)

PATTERNS = (
    *_WHOLE,
    *(
        Pattern(text, swap=swap, equal_hops=True, situation=situation)
        for situation, plain, swapping in _SHORTENED
        for swap, text in ((False, plain), (True, swapping))
    ),
    *(Pattern(text, equal_hops=True, situation=Situation(bits)) for bits, text in _FROM_BITS),
)
