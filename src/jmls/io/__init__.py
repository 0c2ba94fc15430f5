"""Readers and writers of table files and streams."""
