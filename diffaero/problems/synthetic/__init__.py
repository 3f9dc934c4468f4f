"""Test problems with known fronts."""
