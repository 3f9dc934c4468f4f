"""The parts from which the evolutionary optimisers are assembled."""
