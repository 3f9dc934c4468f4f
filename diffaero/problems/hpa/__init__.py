"""The human-powered-aircraft benchmark of Namura (2025, arXiv:2312.08953), with the numbers of its author's program."""
