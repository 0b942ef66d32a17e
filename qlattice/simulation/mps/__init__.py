"""A matrix-product-state simulator that knows the lattice.

Passes over programs go in; counts, expectation values and their truncation errors come out.

Read ``ordering`` (which qubits share a site, and where the sites lie), ``updates`` (from gates to
operations on neighbouring sites) and ``state`` (which does them, with ``splitting``). Then
``sampling``, ``observables`` and ``entanglement`` read a state, ``simulator`` raises the bond
dimension until they settle, and ``forecast`` (on ``costs``) says what that will take.
"""
