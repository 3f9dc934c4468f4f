"""Optimisers that join gradient searches to a population: MOGBA, MOHA, GS-MOHA and TANDEM."""
