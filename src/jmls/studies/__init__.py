"""Simulation studies: random systems, the fits of each, their errors and their summaries."""
