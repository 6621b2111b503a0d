"""Scan the files that people have."""
