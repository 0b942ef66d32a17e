"""Circuits that are chosen by simulating them. All of this is classical.

A Hamiltonian and a wanted accuracy go in; a circuit, or a number of steps, comes out.

For the ground state read ``ansatz``, ``optimise`` (on ``landscape``), ``assessment`` and
``ground_state``, which gives a ``tuned_circuit`` and keeps its work in ``cache``. A pinched state
takes ``staircases`` (on ``dmrg`` and ``chain_operator``). For a quench read ``accuracy``, which
compares with exact evolution on ``probes`` (on ``shared_layers``); and for its tuned form
``tuned_formula``, ``formula_fit`` and ``quench``. A dry run takes ``stand_ins`` and
``step_forecast`` instead.
"""
