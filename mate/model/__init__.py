"""The paper's equations and their equilibrium. Each function names its section of the paper."""
