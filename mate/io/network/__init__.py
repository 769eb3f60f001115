"""The links and nodes of a road network, from tables or a street map."""
