"""The default estimator: the paper's graph with priors chosen from the data, a correction and intervals."""
