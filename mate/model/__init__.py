"""The paper's equations, their training and their equilibrium. Only this package imports TensorFlow."""
