"""Judging a fit: on which rows, against what, by which score, and in which words."""
