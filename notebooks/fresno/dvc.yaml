# Run from this folder. The root pipeline never runs these stages, and reads their metrics from git.
stages:
  prepare:
    cmd: python -m mate.paper fresno ../../data/fresno --hours ${prepare.hours}
    deps:
      - ../../mate/io
      - ../../mate/paper/fresno.py
    outs:
      - ../../data/fresno/raw: {persist: true}
      - ../../data/fresno/paper-2019
      - ../../data/fresno/paper-2020
      - ../../data/fresno/measured-2019
      - ../../data/fresno/measured-2020
      - ../../data/fresno/patterns.csv

  patterns:
    cmd: python -m mate.paper run patterns.ipynb ../../reports/fresno/patterns
    params: [patterns]
    deps:
      - patterns.ipynb
      - ../../mate
      - ../../data/fresno/paper-2019
      - ../../data/fresno/paper-2020
      - ../../data/fresno/patterns.csv
    outs:
      - ../../reports/fresno/patterns/notebook.ipynb: {cache: false}
      - ../../reports/fresno/patterns/figures: {cache: false}
    metrics:
      - ../../reports/fresno/patterns/metrics.json: {cache: false}

  train:
    cmd: python -m mate.paper run train.ipynb ../../reports/fresno/train
    params: [train]
    deps:
      - train.ipynb
      - ../../mate
      - ../../data/fresno/paper-2019
      - ../../data/fresno/paper-2020
    outs:
      - ../../data/fresno/forecast-2020.mate
      - ../../reports/fresno/train/notebook.ipynb: {cache: false}
      - ../../reports/fresno/train/figures: {cache: false}
    metrics:
      - ../../reports/fresno/train/metrics.json: {cache: false}

  validate:
    cmd: python -m mate.paper run validate.ipynb ../../reports/fresno/validate
    params: [validate]
    deps:
      - validate.ipynb
      - ../../mate
      - ../../data/fresno/paper-2020
    outs:
      - ../../reports/fresno/validate/notebook.ipynb: {cache: false}
      - ../../reports/fresno/validate/figures: {cache: false}
    metrics:
      - ../../reports/fresno/validate/metrics.json: {cache: false}

  maps:
    cmd: python -m mate.paper run maps.ipynb ../../reports/fresno/maps
    params: [maps]
    deps:
      - maps.ipynb
      - ../../mate
      - ../../data/fresno/forecast-2020.mate
    outs:
      - ../../reports/fresno/maps/notebook.ipynb: {cache: false}
      - ../../reports/fresno/maps/figures: {cache: false}
    metrics:
      - ../../reports/fresno/maps/metrics.json: {cache: false}

  equilibrium_weight:
    cmd: python -m mate.paper run equilibrium_weight.ipynb ../../reports/fresno/equilibrium_weight
    params: [equilibrium_weight]
    deps:
      - equilibrium_weight.ipynb
      - ../../mate
      - ../../data/fresno/paper-2020
    outs:
      - ../../reports/fresno/equilibrium_weight/notebook.ipynb: {cache: false}
      - ../../reports/fresno/equilibrium_weight/figures: {cache: false}
    metrics:
      - ../../reports/fresno/equilibrium_weight/metrics.json: {cache: false}

  compare_paper:
    cmd: python -m mate.paper run compare.ipynb ../../reports/fresno/compare_paper
    params: [compare_paper]
    deps:
      - compare.ipynb
      - ../../mate
      - ../../data/fresno/${compare_paper.version}-2020
    outs:
      - ../../reports/fresno/compare_paper/notebook.ipynb: {cache: false}
      - ../../reports/fresno/compare_paper/figures: {cache: false}
    metrics:
      - ../../reports/fresno/compare_paper/metrics.json: {cache: false}

  compare_measured:
    cmd: python -m mate.paper run compare.ipynb ../../reports/fresno/compare_measured
    params: [compare_measured]
    deps:
      - compare.ipynb
      - ../../mate
      - ../../data/fresno/${compare_measured.version}-2020
    outs:
      - ../../reports/fresno/compare_measured/notebook.ipynb: {cache: false}
      - ../../reports/fresno/compare_measured/figures: {cache: false}
    metrics:
      - ../../reports/fresno/compare_measured/metrics.json: {cache: false}
