# Each section but `prepare` is passed to a notebook. Write small numbers as 1.0e-5: YAML reads 1e-5 as text.

prepare:
  hours: peak # 16:00 to 18:59; or all, the paper's 06:00 to 20:59

patterns: {}

train:
  frozen: true
  epochs: 60
  seed: 0

validate:
  frozen: true
  epochs: 20
  folds: 5
  seed: 0

maps:
  date: "2020-10-06"
  hour: 16

equilibrium_weight:
  frozen: true
  weights: [0, 0.001, 0.01, 0.1, 1, 10]
  epochs: 115 # as many steps as the paper's 20 epochs of 15 hours
  folds: 5
  seed: 0

compare_paper:
  version: paper
  paper_scores: ../../reports/paper_scores/fresno-paper.csv
  folds: 5
  fold_seeds: [0, 1, 2]
  epochs: 20
  switches: [correction]
  sensor_shares: [0.25]

compare_measured:
  version: measured
  paper_scores: ../../reports/paper_scores/fresno-measured.csv
  folds: 5
  fold_seeds: [0, 1, 2]
  epochs: 20
  switches: [choose_priors, robust, gravity, correction]
  sensor_shares: [0.25, 0.5]

in_sample:
  study: ../../data/authors/sioux-falls.frozen
  epochs: 60
  learning_rate: 0.05
  seed: 0

out_of_sample:
  study: ../../data/authors/sioux-falls.frozen
  epochs: 60
  folds: 5
  seed: 0

causes:
  ours: ../../data/generated/sioux-falls.frozen
  theirs: ../../data/authors/sioux-falls.frozen
  epochs: 60
  folds: 5
  fold_seeds: [0, 1, 2]
  splits: 40
  seed: 0
