"""Where each qubit sits during each pairing of a Trotter step.

Interactions and a device go in; a few good layouts come out. Read ``initial``, then ``annealing``.
"""
