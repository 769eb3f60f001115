"""Scenarios: a scheme in a planner's words, the network and trips that it makes, and how traffic responds."""
