"""The two-qubit gates of one bond.

A bond's unitaries and the couplers among its qubits go in; a checked list of gates comes out.

Read ``gate_list`` and ``synthesizer``. The latter chooses between ``closed_form`` (on
``parity_networks``) and ``fitted_patterns``. ``exchange`` is for the bonds of a ring.
"""
