"""From a study and the model to a `Result`: the paper's training in `adam`, and the default in `default`."""
