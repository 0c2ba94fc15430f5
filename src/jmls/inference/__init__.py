"""Compiled filters and smoothers, and the buffers that they work in."""
