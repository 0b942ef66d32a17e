"""Product formulas, in which each bond is exponentiated whole.

A Hamiltonian and a time go in; a circuit of bond gates and phases comes out.

Read ``bond_gate``, ``extra_terms``, ``product_formula``, ``improved``, ``steps``, ``circuit`` and
``known_bits``.
"""
