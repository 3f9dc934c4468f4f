"""The built-in problems. Each only connects an analysis to variables, objectives and constraints."""
