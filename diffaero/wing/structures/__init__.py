"""The kinds of structure."""
