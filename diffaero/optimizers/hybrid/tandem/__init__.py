"""TANDEM, the default optimiser: `method` is its round, `offspring` its variation and `selection` its survival."""
