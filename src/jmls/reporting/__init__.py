"""Figures and pages. They show what was computed elsewhere."""
