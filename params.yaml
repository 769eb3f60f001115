# Each section is passed to the notebook of the same name. Write small numbers as 1.0e-5: YAML reads 1e-5 as text.

toy:
  frozen: data/generated/toy.frozen
  draws: 20
  epochs: 1000
  seed: 0

simulate:
  out: data/generated/sioux-falls
  seed: 0
  peak_samples: 200
  off_peak_samples: 100
  noise: 0.05

in_sample:
  study: data/generated/sioux-falls.frozen
  epochs: 60
  learning_rate: 0.05
  seed: 0

out_of_sample:
  study: data/generated/sioux-falls.frozen
  epochs: 60
  folds: 5
  seed: 0

own_model:
  study: data/generated/sioux-falls.frozen
  curves: [conical, davidson]
  epochs: 60
  folds: 5
  seed: 0

compare:
  study: data/generated/sioux-falls
  paper_scores: reports/paper_scores/sioux-falls.csv
  folds: 5
  fold_seeds: [0, 1, 2]
  epochs: 60
  switches: [choose_priors, robust, gravity, correction, congested_paths]
  sensor_shares: [0.25, 0.5]

estimate:
  study: data/generated/sioux-falls
  out: results/sioux-falls
  preset: default
  performance: "" # the preset's own delay function; or bpr, conical or davidson
  seed: 0
  folds: 5

scenario:
  model: results/sioux-falls/model.mate
  close: [["10", "15"], ["15", "10"]]
  links: {}
  add: []
  demand_scale: 1.0
  zones: {}
  scheme: ""
  elasticity: 0.0
  examples: true
  out: results/sioux-falls-scenario

streets:
  town: data/generated/town
  out: results/town
  counters: 60
  performance: ""
  seed: 0
  folds: 5

days:
  date: "2024-05-22"
  seed: 0
  out: results/sioux-falls-day

classes:
  town: data/generated/town-by-class
  out: results/town-by-class
  counters: 60
  seed: 0

sites:
  model: results/town/model.mate
  n: 10
  out: results/town-sites

select_link:
  model: results/town/model.mate
  links: ["3_4f", "3_4b"]
  zone_times: true
  turns_at: all
  out: results/town-selection
