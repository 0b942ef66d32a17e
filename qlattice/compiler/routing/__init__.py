"""Layout and routing, for circuits of bonds.

A circuit and a device's target go in; gates on the device's couplers come out. Read in this order:

1. ``device``, ``layers``, ``segments`` and ``interactions`` describe the problem.
2. ``layout`` chooses where the qubits sit in each pairing, and ``token_swapping`` joins those.
3. ``schedule`` refines the swaps, and when each bond runs.
4. ``routed_segment`` turns that into CX gates, with ``bridges`` and ``peephole``.
5. ``check`` proves the result right, ``search`` keeps the cheapest, and ``emit`` writes it out,
   less the ``final_swaps`` if only shots are wanted.

A circuit on neighbours in a ring skips steps 2 and 3: ``ring_router`` lays it on one of the
device's ``rings``. Gates that are no bonds go from ``plain_gates`` to the package ``general``.

The annealers (on ``random_numbers``) choose among valid circuits, so a wrong cost in them can only
waste gates.
"""
