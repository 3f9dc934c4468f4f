"""TANDEM, the default optimiser: gradient walks and screened breeding on one population."""
