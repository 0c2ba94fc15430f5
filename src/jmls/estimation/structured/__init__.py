"""Estimating the named parameters of a `Structure`."""
