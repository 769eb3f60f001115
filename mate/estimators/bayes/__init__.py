"""The default estimator's network model: priors on the paper's parameters, and the mode of their posterior."""
