"""The analyses of a wing."""
