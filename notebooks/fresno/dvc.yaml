# Run from this folder. The root pipeline never runs these stages, and reads their metrics from git.
# Each stage lists the parts of mate/ that it imports; tests/test_pipelines.py checks the lists.
stages:
  prepare:
    cmd: python -m mate.paper fresno ../../data/fresno --hours ${prepare.hours}
    deps: [
      ../../mate/__init__.py, ../../mate/errors.py, ../../mate/io, ../../mate/paper/__init__.py,
      ../../mate/paper/__main__.py,
    ]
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
    deps: [
      patterns.ipynb,
      ../../data/fresno/paper-2019,
      ../../data/fresno/paper-2020,
      ../../data/fresno/patterns.csv,
      ../../mate/__init__.py, ../../mate/errors.py, ../../mate/spec.py, ../../mate/study, ../../mate/streets,
      ../../mate/io, ../../mate/routes, ../../mate/model, ../../mate/estimators, ../../mate/analysis,
      ../../mate/validation, ../../mate/export/__init__.py, ../../mate/export/saved_model.py, ../../mate/plots,
      ../../mate/api.py, ../../mate/synthetic.py, ../../mate/notebook.py, ../../mate/paper/__init__.py,
      ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py, ../../mate/paper/fresno.py,
      ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/tables.py,
    ]
    outs:
      - ../../reports/fresno/patterns/notebook.ipynb: {cache: false}
      - ../../reports/fresno/patterns/figures: {cache: false}
    metrics:
      - ../../reports/fresno/patterns/metrics.json: {cache: false}

  train:
    cmd: python -m mate.paper run train.ipynb ../../reports/fresno/train
    params: [train]
    deps: [
      train.ipynb,
      ../../data/fresno/paper-2019,
      ../../data/fresno/paper-2020,
      ../../data/fresno/measured-2019,
      ../../mate/__init__.py, ../../mate/errors.py, ../../mate/spec.py, ../../mate/study, ../../mate/streets,
      ../../mate/io, ../../mate/routes, ../../mate/model, ../../mate/estimators, ../../mate/analysis,
      ../../mate/validation, ../../mate/export/__init__.py, ../../mate/export/saved_model.py, ../../mate/plots,
      ../../mate/api.py, ../../mate/synthetic.py, ../../mate/notebook.py, ../../mate/paper/__init__.py,
      ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py, ../../mate/paper/fresno.py,
      ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/tables.py,
    ]
    outs:
      - ../../data/fresno/forecast-2020.mate
      - ../../reports/fresno/train/notebook.ipynb: {cache: false}
      - ../../reports/fresno/train/figures: {cache: false}
    metrics:
      - ../../reports/fresno/train/metrics.json: {cache: false}

  validate:
    cmd: python -m mate.paper run validate.ipynb ../../reports/fresno/validate
    params: [validate]
    deps: [
      validate.ipynb,
      ../../data/fresno/paper-2020,
      ../../mate/__init__.py, ../../mate/errors.py, ../../mate/spec.py, ../../mate/study, ../../mate/streets,
      ../../mate/io, ../../mate/routes, ../../mate/model, ../../mate/estimators, ../../mate/analysis,
      ../../mate/validation, ../../mate/export/__init__.py, ../../mate/export/saved_model.py, ../../mate/plots,
      ../../mate/api.py, ../../mate/synthetic.py, ../../mate/notebook.py, ../../mate/paper/__init__.py,
      ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py, ../../mate/paper/fresno.py,
      ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/tables.py,
    ]
    outs:
      - ../../reports/fresno/validate/notebook.ipynb: {cache: false}
      - ../../reports/fresno/validate/figures: {cache: false}
    metrics:
      - ../../reports/fresno/validate/metrics.json: {cache: false}

  maps:
    cmd: python -m mate.paper run maps.ipynb ../../reports/fresno/maps
    params: [maps]
    deps: [
      maps.ipynb,
      ../../data/fresno/forecast-2020.mate,
      ../../mate/__init__.py, ../../mate/errors.py, ../../mate/spec.py, ../../mate/study, ../../mate/streets,
      ../../mate/io, ../../mate/routes, ../../mate/model, ../../mate/estimators, ../../mate/analysis,
      ../../mate/validation, ../../mate/export/__init__.py, ../../mate/export/saved_model.py, ../../mate/plots,
      ../../mate/api.py, ../../mate/synthetic.py, ../../mate/notebook.py, ../../mate/paper/__init__.py,
      ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py, ../../mate/paper/fresno.py,
      ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/tables.py,
    ]
    outs:
      - ../../reports/fresno/maps/notebook.ipynb: {cache: false}
      - ../../reports/fresno/maps/figures: {cache: false}
    metrics:
      - ../../reports/fresno/maps/metrics.json: {cache: false}

  equilibrium_weight:
    cmd: python -m mate.paper run equilibrium_weight.ipynb ../../reports/fresno/equilibrium_weight
    params: [equilibrium_weight]
    deps: [
      equilibrium_weight.ipynb,
      ../../data/fresno/paper-2020,
      ../../mate/__init__.py, ../../mate/errors.py, ../../mate/spec.py, ../../mate/study, ../../mate/streets,
      ../../mate/io, ../../mate/routes, ../../mate/model, ../../mate/estimators, ../../mate/analysis,
      ../../mate/validation, ../../mate/export/__init__.py, ../../mate/export/saved_model.py, ../../mate/plots,
      ../../mate/api.py, ../../mate/synthetic.py, ../../mate/notebook.py, ../../mate/paper/__init__.py,
      ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py, ../../mate/paper/fresno.py,
      ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/tables.py,
    ]
    outs:
      - ../../reports/fresno/equilibrium_weight/notebook.ipynb: {cache: false}
      - ../../reports/fresno/equilibrium_weight/figures: {cache: false}
    metrics:
      - ../../reports/fresno/equilibrium_weight/metrics.json: {cache: false}

  compare_paper:
    cmd: python -m mate.paper run compare.ipynb ../../reports/fresno/compare_paper
    params: [compare_paper]
    deps: [
      compare.ipynb,
      "../../data/fresno/${compare_paper.version}-2020",
      ../../mate/__init__.py, ../../mate/errors.py, ../../mate/spec.py, ../../mate/study, ../../mate/streets,
      ../../mate/io, ../../mate/routes, ../../mate/model, ../../mate/estimators, ../../mate/analysis,
      ../../mate/validation, ../../mate/export/__init__.py, ../../mate/export/saved_model.py, ../../mate/plots,
      ../../mate/api.py, ../../mate/synthetic.py, ../../mate/notebook.py, ../../mate/paper/__init__.py,
      ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py, ../../mate/paper/comparison.py,
      ../../mate/paper/fresno.py, ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/tables.py,
    ]
    outs:
      - ../../reports/fresno/compare_paper/notebook.ipynb: {cache: false}
      - ../../reports/fresno/compare_paper/figures: {cache: false}
    metrics:
      - ../../reports/fresno/compare_paper/metrics.json: {cache: false}

  compare_measured:
    cmd: python -m mate.paper run compare.ipynb ../../reports/fresno/compare_measured
    params: [compare_measured]
    deps: [
      compare.ipynb,
      "../../data/fresno/${compare_measured.version}-2020",
      ../../mate/__init__.py, ../../mate/errors.py, ../../mate/spec.py, ../../mate/study, ../../mate/streets,
      ../../mate/io, ../../mate/routes, ../../mate/model, ../../mate/estimators, ../../mate/analysis,
      ../../mate/validation, ../../mate/export/__init__.py, ../../mate/export/saved_model.py, ../../mate/plots,
      ../../mate/api.py, ../../mate/synthetic.py, ../../mate/notebook.py, ../../mate/paper/__init__.py,
      ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py, ../../mate/paper/comparison.py,
      ../../mate/paper/fresno.py, ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/tables.py,
    ]
    outs:
      - ../../reports/fresno/compare_measured/notebook.ipynb: {cache: false}
      - ../../reports/fresno/compare_measured/figures: {cache: false}
    metrics:
      - ../../reports/fresno/compare_measured/metrics.json: {cache: false}
