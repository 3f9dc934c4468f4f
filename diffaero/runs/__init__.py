"""Running an optimiser on a problem: the compiled loop, results and run folders."""
