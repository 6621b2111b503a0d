"""A close in words, charts and tiles, shared by report, mail and dashboard."""
