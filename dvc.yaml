# Reports are kept in git, not in DVC's cache, so that a reader needs to run nothing.
# Each stage lists the parts of mate/ that it imports; tests/test_pipelines.py checks the lists.
stages:
  toy:
    cmd: python -m mate.paper run notebooks/toy.ipynb reports/toy
    params: [toy]
    deps: [
      notebooks/toy.ipynb,
      mate/__init__.py, mate/errors.py, mate/spec.py, mate/study, mate/streets, mate/io, mate/routes, mate/model,
      mate/estimators, mate/analysis, mate/validation, mate/export/__init__.py, mate/export/saved_model.py, mate/plots,
      mate/api.py, mate/synthetic.py, mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py,
      mate/paper/runner.py, mate/paper/diagrams.py, mate/paper/toy.py,
    ]
    outs:
      - reports/toy/notebook.ipynb: {cache: false}
      - reports/toy/figures: {cache: false}
    metrics:
      - reports/toy/metrics.json: {cache: false}

  simulate:
    cmd: python -m mate.paper run notebooks/simulate.ipynb reports/simulate
    params: [simulate]
    deps: [
      notebooks/simulate.ipynb,
      data/sioux-falls,
      mate/__init__.py, mate/errors.py, mate/spec.py, mate/study, mate/streets, mate/io, mate/routes, mate/model,
      mate/estimators, mate/analysis, mate/validation, mate/export/__init__.py, mate/export/saved_model.py, mate/plots,
      mate/api.py, mate/synthetic.py, mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py,
      mate/paper/runner.py, mate/paper/runs.py, mate/paper/sioux_falls.py, mate/paper/tables.py,
    ]
    outs:
      - ${simulate.out}
      - reports/simulate/notebook.ipynb: {cache: false}
      - reports/simulate/figures: {cache: false}
    metrics:
      - reports/simulate/metrics.json: {cache: false}

  in_sample:
    cmd: python -m mate.paper run notebooks/in_sample.ipynb reports/in_sample
    params: [in_sample]
    deps: [
      notebooks/in_sample.ipynb,
      "${in_sample.study}",
      mate/__init__.py, mate/errors.py, mate/spec.py, mate/study, mate/streets, mate/io, mate/routes, mate/model,
      mate/estimators, mate/analysis, mate/validation, mate/export/__init__.py, mate/export/saved_model.py, mate/plots,
      mate/api.py, mate/synthetic.py, mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py,
      mate/paper/runner.py, mate/paper/runs.py, mate/paper/sioux_falls.py, mate/paper/tables.py,
    ]
    outs:
      - reports/in_sample/notebook.ipynb: {cache: false}
      - reports/in_sample/figures: {cache: false}
    metrics:
      - reports/in_sample/metrics.json: {cache: false}

  out_of_sample:
    cmd: python -m mate.paper run notebooks/out_of_sample.ipynb reports/out_of_sample
    params: [out_of_sample]
    deps: [
      notebooks/out_of_sample.ipynb,
      "${out_of_sample.study}",
      mate/__init__.py, mate/errors.py, mate/spec.py, mate/study, mate/streets, mate/io, mate/routes, mate/model,
      mate/estimators, mate/analysis, mate/validation, mate/export/__init__.py, mate/export/saved_model.py, mate/plots,
      mate/api.py, mate/synthetic.py, mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py,
      mate/paper/runner.py, mate/paper/diagrams.py, mate/paper/runs.py, mate/paper/sioux_falls.py,
    ]
    outs:
      - reports/out_of_sample/notebook.ipynb: {cache: false}
      - reports/out_of_sample/figures: {cache: false}
    metrics:
      - reports/out_of_sample/metrics.json: {cache: false}

  compare:
    cmd: python -m mate.paper run notebooks/compare.ipynb reports/compare
    params: [compare]
    deps: [
      notebooks/compare.ipynb,
      "${compare.study}",
      mate/__init__.py, mate/errors.py, mate/spec.py, mate/study, mate/streets, mate/io, mate/routes, mate/model,
      mate/estimators, mate/analysis, mate/validation, mate/export/__init__.py, mate/export/saved_model.py, mate/plots,
      mate/api.py, mate/synthetic.py, mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py,
      mate/paper/comparison.py, mate/paper/runner.py, mate/paper/runs.py, mate/paper/sioux_falls.py,
    ]
    outs:
      - reports/compare/notebook.ipynb: {cache: false}
      - reports/compare/figures: {cache: false}
    metrics:
      - reports/compare/metrics.json: {cache: false}

  estimate:
    cmd: python -m mate.paper run notebooks/estimate.ipynb reports/estimate
    params: [estimate]
    deps: [
      notebooks/estimate.ipynb,
      "${estimate.study}",
      mate/__init__.py, mate/errors.py, mate/spec.py, mate/study, mate/streets, mate/io, mate/routes, mate/model,
      mate/estimators, mate/analysis, mate/validation, mate/export, mate/plots, mate/api.py, mate/synthetic.py,
      mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/runner.py,
    ]
    outs:
      - ${estimate.out}
      - reports/estimate/notebook.ipynb: {cache: false}
      - reports/estimate/figures: {cache: false}
    metrics:
      - reports/estimate/metrics.json: {cache: false}

  scenario:
    cmd: python -m mate.paper run notebooks/scenario.ipynb reports/scenario
    params: [scenario]
    deps: [
      notebooks/scenario.ipynb,
      "${scenario.model}",
      mate/__init__.py, mate/errors.py, mate/spec.py, mate/study, mate/streets, mate/io, mate/routes, mate/model,
      mate/estimators, mate/analysis, mate/validation, mate/export, mate/plots, mate/api.py, mate/synthetic.py,
      mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/runner.py,
    ]
    outs:
      - ${scenario.out}
      - reports/scenario/notebook.ipynb: {cache: false}
      - reports/scenario/figures: {cache: false}
    metrics:
      - reports/scenario/metrics.json: {cache: false}

  streets:
    cmd: python -m mate.paper run notebooks/streets.ipynb reports/streets
    params: [streets]
    deps: [
      notebooks/streets.ipynb,
      mate/__init__.py, mate/errors.py, mate/spec.py, mate/study, mate/streets, mate/io, mate/routes, mate/model,
      mate/estimators, mate/analysis, mate/validation, mate/export, mate/plots, mate/api.py, mate/synthetic.py,
      mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/runner.py, mate/paper/town.py,
    ]
    outs:
      - ${streets.town}
      - ${streets.out}
      - reports/streets/notebook.ipynb: {cache: false}
      - reports/streets/figures: {cache: false}
    metrics:
      - reports/streets/metrics.json: {cache: false}

  sites:
    cmd: python -m mate.paper run notebooks/sites.ipynb reports/sites
    params: [sites]
    deps: [
      notebooks/sites.ipynb,
      "${sites.model}",
      mate/__init__.py, mate/errors.py, mate/spec.py, mate/study, mate/streets, mate/io, mate/routes, mate/model,
      mate/estimators, mate/analysis, mate/validation, mate/export, mate/plots, mate/api.py, mate/synthetic.py,
      mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/runner.py,
      mate/paper/questions.py,
    ]
    outs:
      - ${sites.out}
      - reports/sites/notebook.ipynb: {cache: false}
      - reports/sites/figures: {cache: false}
    metrics:
      - reports/sites/metrics.json: {cache: false}

  select_link:
    cmd: python -m mate.paper run notebooks/select_link.ipynb reports/select_link
    params: [select_link]
    deps: [
      notebooks/select_link.ipynb,
      "${select_link.model}",
      mate/__init__.py, mate/errors.py, mate/spec.py, mate/study, mate/streets, mate/io, mate/routes, mate/model,
      mate/estimators, mate/analysis, mate/validation, mate/export, mate/plots, mate/api.py, mate/synthetic.py,
      mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/runner.py,
      mate/paper/questions.py,
    ]
    outs:
      - ${select_link.out}
      - reports/select_link/notebook.ipynb: {cache: false}
      - reports/select_link/figures: {cache: false}
    metrics:
      - reports/select_link/metrics.json: {cache: false}

  report:
    cmd: python -m mate.paper report notebooks/report.md.jinja reports
    deps: [
      notebooks/report.md.jinja,
      reports/toy/metrics.json,
      reports/simulate/metrics.json,
      reports/in_sample/metrics.json,
      reports/out_of_sample/metrics.json,
      reports/compare/metrics.json,
      # Holds the hashes of Fresno's metrics. Naming those files here would make this pipeline run Fresno's.
      notebooks/fresno/dvc.lock,
      mate/__init__.py, mate/errors.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/report.py,
      mate/paper/verdicts.py,
    ]
    outs:
      - reports/README.md: {cache: false}
