"""Reference demand, path sets and their sparse incidence operators."""
