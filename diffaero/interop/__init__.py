"""The calling conventions of other programs, so that their users can switch by changing an import."""
