"""Laminates, shell elements and wing boxes."""
