"""Simulators. They know nothing of profiles, jobs or run folders.

Measured circuits go in; counts, and facts about the simulation, come out.

Read ``samples``, then ``aer`` (on ``aer_blocks``), ``noisy_aer`` (on ``fake_devices``) and
``ideal``.
"""
