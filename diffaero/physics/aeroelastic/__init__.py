"""The coupling of structure and air: splines, static response, divergence and flutter."""
