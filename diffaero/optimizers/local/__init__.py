"""Local searches, written as state machines that hand back the next point to evaluate."""
