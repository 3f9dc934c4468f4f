"""CMA-PAES-HAGA, and WZ-HAGA, which steers it by goals."""
