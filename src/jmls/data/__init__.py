"""Measurements as users hold them, brought into one layout and checked."""
