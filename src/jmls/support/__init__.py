"""Helpers for every layer: argument checks, errors, atomic files, limits and progress."""
