"""Trotter schedules, bond synthesis, state preparation, placement and routing."""
