"""Preference-based optimisers: WZ-HAGA, and those with which Rostami, Neri and Epitropakis (2017) compare it."""
