"""msdd against other solvers, on the same systems in the same run: ``make bench``."""
