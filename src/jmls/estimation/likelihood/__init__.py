"""The search by likelihood."""
