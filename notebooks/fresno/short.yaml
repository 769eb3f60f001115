# Settings for short-run, which shows that the notebooks work. Their results mean nothing.
patterns: {}
train: {epochs: 3}
validate: {epochs: 1, folds: 2}
maps: {}
equilibrium_weight: {weights: [0, 1], epochs: 1, folds: 2}
compare: {version: measured, folds: 2, fold_seeds: [0], epochs: 1, switches: [correction], sensor_shares: [0.5]}
