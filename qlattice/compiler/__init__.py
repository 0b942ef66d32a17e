"""From a Hamiltonian or a state to the native gates of a device.

A Hamiltonian and a time go in, and a Qiskit circuit of bond gates comes out. That circuit and a
device go in again, and native gates come out.

Read the packages ``synthesis``, ``formulas``, ``states`` and ``routing``; then ``choice`` and
``compile``, which join them, ``final_gates``, ``situations``, ``couplers``, ``cost``, ``folding``
and ``echo``.
"""
