"""Counts and times, to one row for each link and sample."""
