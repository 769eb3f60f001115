"""Errors on held-out sensors, beside those of simpler methods."""
