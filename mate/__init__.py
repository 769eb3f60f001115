"""MaTE, the Macroscopic Traffic Estimator."""
