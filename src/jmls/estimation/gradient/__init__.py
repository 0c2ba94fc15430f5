"""Optimisation by the gradient of the collapsed filter's likelihood."""
