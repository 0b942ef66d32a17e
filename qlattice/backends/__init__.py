"""Where circuits run: Aer, simulated devices, and IBM's."""
