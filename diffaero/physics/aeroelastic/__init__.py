"""The coupling of structure and air. `stability` assembles the rest into the one chain that every wing goes through."""
