"""Checking users' measurements and converting them to one layout."""
