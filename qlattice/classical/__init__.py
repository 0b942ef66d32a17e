"""The exact solution of the path integral, Monte Carlo, and error bars."""
