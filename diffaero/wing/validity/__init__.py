"""Where the analyses of a wing stop holding, and the warnings that say so. docs/wing-file.md has the limits.

All is plain NumPy on one design and its outputs, and compiles nothing. An output that is NaN passes no limit.
"""
