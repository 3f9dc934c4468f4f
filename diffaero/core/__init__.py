"""What every problem has: variables, a description, verification, and the calls to other people's solvers."""
