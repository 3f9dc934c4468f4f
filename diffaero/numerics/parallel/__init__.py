"""Batches of designs over devices and processes."""
