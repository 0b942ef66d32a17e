"""Tables, plots and pages. All of them read a result as result.json holds it."""
