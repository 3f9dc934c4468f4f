"""Laminates, failure criteria, and finite element models of beams, plates and wing boxes."""
