"""Start states, made by gates from |0…0⟩.

A lattice and a description of a state go in; a Qiskit circuit comes out.

The files stand alone. From the simplest: ``w_states``, ``slice_products``, ``schmidt``,
``superposition``, ``symmetric``, ``path_integral``, ``ring_states``, ``staircase``.
"""
