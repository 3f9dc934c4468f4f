"""The atmosphere, range and flight dynamics."""
