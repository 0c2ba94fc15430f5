"""A fit's arguments as one problem: constraints, units and bases."""
