"""Bonds, Hamiltonians, and their exact evolution and spectra."""
