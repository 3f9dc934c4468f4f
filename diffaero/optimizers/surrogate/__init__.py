"""Bayesian optimisation, and the training data that every surrogate-assisted optimiser keeps."""
