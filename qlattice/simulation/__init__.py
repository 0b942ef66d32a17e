"""Simulators. They know nothing of profiles, jobs or run folders.

Measured circuits go in; counts, and facts about the simulation, come out.

Read ``samples``, ``programs`` and ``task``. Without noise there are ``state_vector``, the package
``mps``, ``fermions``, and ``aer_mps`` with ``aer_mps_forecast``; ``ideal`` chooses among them. With
noise there is the package ``noise``. ``aer`` and ``worker`` make the calls into Aer, and
``kernels`` has the loops of our own.
"""
