"""Path sets and their sparse incidence operators."""
