"""The paper's experiments: the loops behind the notebooks, and the commands behind the pipelines."""
