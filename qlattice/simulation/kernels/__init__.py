"""Compiled loops that apply gates to state vectors, for work that Aer does not offer.

Gates and vectors go in, and the vectors are changed in place.

``lanes`` applies a gate to many vectors side by side, in single precision. Noisy shots use it, and
so does ``bond_lanes``, which adds a gradient. ``adjoint`` has the gradient for one vector in double
precision, which the last digits of a ground-state energy need. ``single_bond`` applies a bond with
no gradient, for the search for the number of steps. ``simd`` lets them all work on several numbers
with one instruction, and ``pairs`` finds the amplitudes that a gate mixes.
"""
