"""Fitting from data alone."""
