"""What the optimisers that learn surrogates share."""
