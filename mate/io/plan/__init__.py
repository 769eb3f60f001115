"""Deciding how to read: the role of each file and the meaning of each column, and the tables that follow."""
