"""The default estimator's link-level correction of what the network model gets wrong."""
