"""The two-qubit gates of one bond.

A bond's unitaries and the couplers among its qubits go in; a checked list of gates comes out.

Read ``gate_list``, ``situation`` and ``synthesizer``. The last chooses between ``closed_form`` (on
``parity_networks``) and the ``fitted_patterns`` of ``pattern_list``. ``pairs`` is for bonds with no
control, and ``exchange`` for those of a ring.
"""
