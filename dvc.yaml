# Reports are kept in git, not in DVC's cache, so that a reader needs to run nothing.
# Each stage lists in reports/traces the files of mate/ that it ran; tests/test_pipelines.py checks `deps` against them.
# The paper's model trains on frozen studies, so an edit to a reader retrains it only if a study's bytes change.
stages:
  freeze_toy:
    cmd: python -m mate.paper --trace reports/traces/freeze_toy.txt freeze toy ${toy.frozen}
    deps: [
      constraints.txt,
      mate/__init__.py, mate/calendar, mate/delay.py, mate/errors.py, mate/estimators/__init__.py,
      mate/estimators/choice.py, mate/estimators/fitting.py, mate/estimators/metrics.py, mate/estimators/paper.py,
      mate/estimators/progress.py, mate/estimators/result.py, mate/io, mate/model/__init__.py,
      mate/model/equilibrium.py, mate/model/junction_delay.py, mate/model/parameters.py, mate/model/state.py,
      mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/freezing.py, mate/paper/frozen.py, mate/paper/runs.py,
      mate/paper/sioux_falls.py, mate/paper/toy_network.py, mate/paper/tracing.py, mate/routes, mate/spec.py,
      mate/streets, mate/study, mate/validation,
    ]
    outs:
      - ${toy.frozen}
      - reports/traces/freeze_toy.txt: {cache: false}

  toy:
    cmd: python -m mate.paper --trace reports/traces/toy.txt run notebooks/toy.ipynb reports/toy
    params: [toy]
    deps: [
      notebooks/toy.ipynb, "${toy.frozen}", constraints.txt,
      mate/__init__.py, mate/delay.py, mate/errors.py, mate/estimators/__init__.py, mate/estimators/adam.py,
      mate/estimators/metrics.py, mate/estimators/progress.py, mate/estimators/result.py, mate/io/__init__.py,
      mate/io/atomic.py, mate/model, mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py,
      mate/paper/diagrams.py, mate/paper/frozen.py, mate/paper/runner.py, mate/paper/toy.py, mate/paper/toy_network.py,
      mate/paper/tracing.py, mate/plots/__init__.py, mate/plots/charts.py, mate/plots/maps.py, mate/plots/networks.py,
      mate/plots/style.py, mate/routes/__init__.py, mate/routes/demand.py, mate/routes/find.py, mate/routes/graph.py,
      mate/routes/incidence.py, mate/routes/loading.py, mate/routes/products.py, mate/routes/tensors.py,
      mate/routes/trees.py, mate/spec.py, mate/study,
    ]
    outs:
      - reports/toy/notebook.ipynb: {cache: false}
      - reports/toy/figures: {cache: false}
      - reports/toy/metrics.json: {cache: false}
      - reports/traces/toy.txt: {cache: false}

  simulate:
    cmd: python -m mate.paper --trace reports/traces/simulate.txt run notebooks/simulate.ipynb reports/simulate
    params: [simulate]
    deps: [
      notebooks/simulate.ipynb, data/sioux-falls, constraints.txt,
      mate/__init__.py, mate/calendar, mate/delay.py, mate/errors.py, mate/estimators/__init__.py,
      mate/estimators/choice.py, mate/estimators/fitting.py, mate/estimators/metrics.py, mate/estimators/paper.py,
      mate/estimators/progress.py, mate/estimators/result.py, mate/io, mate/model/__init__.py,
      mate/model/equilibrium.py, mate/model/junction_delay.py, mate/model/parameters.py, mate/model/state.py,
      mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/frozen.py, mate/paper/runner.py,
      mate/paper/runs.py, mate/paper/sioux_falls.py, mate/paper/tables.py, mate/paper/tracing.py, mate/plots,
      mate/routes, mate/spec.py, mate/streets, mate/study, mate/synthetic.py, mate/validation,
    ]
    outs:
      - ${simulate.out}
      - reports/simulate/notebook.ipynb: {cache: false}
      - reports/simulate/figures: {cache: false}
      - reports/simulate/metrics.json: {cache: false}
      - reports/traces/simulate.txt: {cache: false}

  freeze_simulation:
    cmd: >-
      python -m mate.paper --trace reports/traces/freeze_simulation.txt
      freeze ${simulate.out} ${simulate.out}.frozen
    deps: [
      "${simulate.out}", constraints.txt,
      mate/__init__.py, mate/calendar, mate/delay.py, mate/errors.py, mate/estimators/__init__.py,
      mate/estimators/choice.py, mate/estimators/fitting.py, mate/estimators/metrics.py, mate/estimators/paper.py,
      mate/estimators/progress.py, mate/estimators/result.py, mate/io, mate/model/__init__.py,
      mate/model/equilibrium.py, mate/model/junction_delay.py, mate/model/parameters.py, mate/model/state.py,
      mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/freezing.py, mate/paper/frozen.py, mate/paper/runs.py,
      mate/paper/sioux_falls.py, mate/paper/toy_network.py, mate/paper/tracing.py, mate/routes, mate/spec.py,
      mate/streets, mate/study, mate/synthetic.py, mate/validation,
    ]
    outs:
      - ${simulate.out}.frozen
      - reports/traces/freeze_simulation.txt: {cache: false}

  in_sample:
    cmd: python -m mate.paper --trace reports/traces/in_sample.txt run notebooks/in_sample.ipynb reports/in_sample
    params: [in_sample]
    deps: [
      notebooks/in_sample.ipynb, "${in_sample.study}", constraints.txt,
      mate/__init__.py, mate/delay.py, mate/errors.py, mate/estimators/__init__.py, mate/estimators/adam.py,
      mate/estimators/choice.py, mate/estimators/fitting.py, mate/estimators/metrics.py, mate/estimators/paper.py,
      mate/estimators/progress.py, mate/estimators/result.py, mate/io/__init__.py, mate/io/atomic.py, mate/model,
      mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/frozen.py, mate/paper/runner.py,
      mate/paper/runs.py, mate/paper/sioux_falls.py, mate/paper/tables.py, mate/paper/tracing.py,
      mate/plots/__init__.py, mate/plots/charts.py, mate/plots/style.py, mate/routes/__init__.py, mate/routes/demand.py,
      mate/routes/find.py, mate/routes/graph.py, mate/routes/incidence.py, mate/routes/loading.py,
      mate/routes/products.py, mate/routes/tensors.py, mate/routes/trees.py, mate/spec.py, mate/study,
      mate/validation/__init__.py, mate/validation/classes.py, mate/validation/cross.py, mate/validation/folds.py,
      mate/validation/groups.py, mate/validation/mean.py, mate/validation/tables.py, mate/validation/workers.py,
    ]
    outs:
      - reports/in_sample/notebook.ipynb: {cache: false}
      - reports/in_sample/figures: {cache: false}
      - reports/in_sample/metrics.json: {cache: false}
      - reports/in_sample/curves: {cache: false}
      - reports/traces/in_sample.txt: {cache: false}
    metrics:
      - reports/in_sample/headline.json: {cache: false}

  out_of_sample:
    cmd: >-
      python -m mate.paper --trace reports/traces/out_of_sample.txt
      run notebooks/out_of_sample.ipynb reports/out_of_sample
    params: [out_of_sample]
    deps: [
      notebooks/out_of_sample.ipynb, "${out_of_sample.study}", constraints.txt,
      mate/__init__.py, mate/delay.py, mate/errors.py, mate/estimators/__init__.py, mate/estimators/adam.py,
      mate/estimators/choice.py, mate/estimators/fitting.py, mate/estimators/metrics.py, mate/estimators/paper.py,
      mate/estimators/progress.py, mate/estimators/result.py, mate/io/__init__.py, mate/io/atomic.py, mate/model,
      mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/diagrams.py, mate/paper/frozen.py,
      mate/paper/runner.py, mate/paper/runs.py, mate/paper/sioux_falls.py, mate/paper/tracing.py,
      mate/plots/__init__.py, mate/plots/charts.py, mate/plots/style.py, mate/routes/__init__.py, mate/routes/demand.py,
      mate/routes/find.py, mate/routes/graph.py, mate/routes/incidence.py, mate/routes/loading.py,
      mate/routes/products.py, mate/routes/tensors.py, mate/routes/trees.py, mate/spec.py, mate/study,
      mate/validation/__init__.py, mate/validation/classes.py, mate/validation/cross.py, mate/validation/folds.py,
      mate/validation/groups.py, mate/validation/mean.py, mate/validation/tables.py, mate/validation/workers.py,
    ]
    outs:
      - reports/out_of_sample/notebook.ipynb: {cache: false}
      - reports/out_of_sample/figures: {cache: false}
      - reports/out_of_sample/metrics.json: {cache: false}
      - reports/traces/out_of_sample.txt: {cache: false}
    metrics:
      - reports/out_of_sample/headline.json: {cache: false}

  own_model:
    cmd: python -m mate.paper --trace reports/traces/own_model.txt run notebooks/own_model.ipynb reports/own_model
    params: [own_model]
    deps: [
      notebooks/own_model.ipynb, "${own_model.study}", constraints.txt,
      mate/__init__.py, mate/delay.py, mate/errors.py, mate/estimators/__init__.py, mate/estimators/adam.py,
      mate/estimators/choice.py, mate/estimators/fitting.py, mate/estimators/metrics.py, mate/estimators/paper.py,
      mate/estimators/progress.py, mate/estimators/result.py, mate/io/__init__.py, mate/io/atomic.py, mate/model,
      mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/frozen.py, mate/paper/runner.py,
      mate/paper/runs.py, mate/paper/sioux_falls.py, mate/paper/tracing.py, mate/plots/__init__.py,
      mate/plots/charts.py, mate/plots/style.py, mate/routes/__init__.py, mate/routes/demand.py, mate/routes/find.py,
      mate/routes/graph.py, mate/routes/incidence.py, mate/routes/loading.py, mate/routes/products.py,
      mate/routes/tensors.py, mate/routes/trees.py, mate/spec.py, mate/study, mate/validation/__init__.py,
      mate/validation/classes.py, mate/validation/cross.py, mate/validation/folds.py, mate/validation/groups.py,
      mate/validation/mean.py, mate/validation/tables.py, mate/validation/workers.py,
    ]
    outs:
      - reports/own_model/notebook.ipynb: {cache: false}
      - reports/own_model/figures: {cache: false}
      - reports/own_model/metrics.json: {cache: false}
      - reports/traces/own_model.txt: {cache: false}
    metrics:
      - reports/own_model/headline.json: {cache: false}

  freeze_compared:
    cmd: >-
      python -m mate.paper --trace reports/traces/freeze_compared.txt
      freeze ${compare.study} data/generated/compared.frozen
    deps: [
      "${compare.study}", constraints.txt,
      mate/__init__.py, mate/calendar, mate/delay.py, mate/errors.py, mate/estimators/__init__.py,
      mate/estimators/choice.py, mate/estimators/fitting.py, mate/estimators/metrics.py, mate/estimators/paper.py,
      mate/estimators/progress.py, mate/estimators/result.py, mate/io, mate/model/__init__.py,
      mate/model/equilibrium.py, mate/model/junction_delay.py, mate/model/parameters.py, mate/model/state.py,
      mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/freezing.py, mate/paper/frozen.py, mate/paper/runs.py,
      mate/paper/sioux_falls.py, mate/paper/toy_network.py, mate/paper/tracing.py, mate/routes, mate/spec.py,
      mate/streets, mate/study, mate/synthetic.py, mate/validation,
    ]
    outs:
      - data/generated/compared.frozen
      - reports/traces/freeze_compared.txt: {cache: false}

  paper_scores:
    cmd: >-
      python -m mate.paper --trace reports/traces/paper_scores.txt
      score data/generated/compared.frozen ${compare.paper_scores} --section 5 --epochs ${compare.epochs} --folds
      ${compare.folds} --seed ${compare.fold_seeds[0]}
    deps: [
      data/generated/compared.frozen, constraints.txt,
      mate/__init__.py, mate/delay.py, mate/errors.py, mate/estimators/__init__.py, mate/estimators/adam.py,
      mate/estimators/choice.py, mate/estimators/fitting.py, mate/estimators/metrics.py, mate/estimators/paper.py,
      mate/estimators/progress.py, mate/estimators/result.py, mate/io/__init__.py, mate/io/atomic.py, mate/model,
      mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/benchmarks.py, mate/paper/fresno.py,
      mate/paper/frozen.py, mate/paper/paper_scores.py, mate/paper/runs.py, mate/paper/sioux_falls.py,
      mate/paper/tables.py, mate/paper/tracing.py, mate/routes/__init__.py, mate/routes/demand.py, mate/routes/find.py,
      mate/routes/graph.py, mate/routes/incidence.py, mate/routes/loading.py, mate/routes/products.py,
      mate/routes/tensors.py, mate/routes/trees.py, mate/spec.py, mate/study, mate/validation/__init__.py,
      mate/validation/classes.py, mate/validation/cross.py, mate/validation/folds.py, mate/validation/groups.py,
      mate/validation/kriging.py, mate/validation/mean.py, mate/validation/tables.py, mate/validation/workers.py,
    ]
    outs:
      - ${compare.paper_scores}: {cache: false}
      - reports/traces/paper_scores.txt: {cache: false}

  compare:
    cmd: python -m mate.paper --trace reports/traces/compare.txt run notebooks/compare.ipynb reports/compare
    params: [compare]
    deps: [
      notebooks/compare.ipynb, "${compare.study}", "${compare.paper_scores}", constraints.txt,
      mate/__init__.py, mate/calendar, mate/delay.py, mate/errors.py, mate/estimators, mate/io, mate/model/__init__.py,
      mate/model/equilibrium.py, mate/model/junction_delay.py, mate/model/parameters.py, mate/model/state.py,
      mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/benchmarks.py,
      mate/paper/comparison.py, mate/paper/fresno.py, mate/paper/frozen.py, mate/paper/paper_scores.py,
      mate/paper/runner.py, mate/paper/runs.py, mate/paper/sioux_falls.py, mate/paper/tables.py, mate/paper/tracing.py,
      mate/plots/__init__.py, mate/plots/charts.py, mate/plots/style.py, mate/routes, mate/spec.py, mate/streets,
      mate/study, mate/validation,
    ]
    outs:
      - reports/compare/notebook.ipynb: {cache: false}
      - reports/compare/figures: {cache: false}
      - reports/compare/metrics.json: {cache: false}
      - reports/traces/compare.txt: {cache: false}
    metrics:
      - reports/compare/headline.json: {cache: false}

  estimate:
    cmd: python -m mate.paper --trace reports/traces/estimate.txt run notebooks/estimate.ipynb reports/estimate
    params: [estimate]
    deps: [
      notebooks/estimate.ipynb, "${estimate.study}", constraints.txt,
      mate/__init__.py, mate/analysis, mate/api, mate/calendar, mate/delay.py, mate/errors.py, mate/estimators,
      mate/export, mate/io, mate/model/__init__.py, mate/model/equilibrium.py, mate/model/junction_delay.py,
      mate/model/parameters.py, mate/model/state.py, mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py,
      mate/paper/checks.py, mate/paper/runner.py, mate/paper/tracing.py, mate/plots/__init__.py,
      mate/plots/doubtful_counts.py, mate/plots/held_out.py, mate/plots/report.py, mate/plots/style.py,
      mate/plots/verdict.py, mate/routes, mate/spec.py, mate/streets, mate/study, mate/validation,
    ]
    outs:
      - ${estimate.out}
      - reports/estimate/notebook.ipynb: {cache: false}
      - reports/estimate/figures: {cache: false}
      - reports/estimate/metrics.json: {cache: false}
      - reports/traces/estimate.txt: {cache: false}
    metrics:
      - reports/estimate/headline.json: {cache: false}

  scenario:
    cmd: python -m mate.paper --trace reports/traces/scenario.txt run notebooks/scenario.ipynb reports/scenario
    params: [scenario]
    deps: [
      notebooks/scenario.ipynb, "${scenario.model}", constraints.txt,
      mate/__init__.py, mate/analysis, mate/api, mate/calendar, mate/delay.py, mate/errors.py,
      mate/estimators/__init__.py, mate/estimators/audit.py, mate/estimators/choice.py, mate/estimators/class_shares.py,
      mate/estimators/conservation.py, mate/estimators/constants.py, mate/estimators/default.py,
      mate/estimators/fitting.py, mate/estimators/flows.py, mate/estimators/gaussian_process.py,
      mate/estimators/linearised.py, mate/estimators/link_kernels.py, mate/estimators/log_readings.py,
      mate/estimators/metrics.py, mate/estimators/paper.py, mate/estimators/prior.py, mate/estimators/processes.py,
      mate/estimators/progress.py, mate/estimators/projection.py, mate/estimators/result.py,
      mate/estimators/road_features.py, mate/estimators/street_trips.py, mate/estimators/times.py,
      mate/estimators/training_data.py, mate/export, mate/io, mate/model/__init__.py, mate/model/equilibrium.py,
      mate/model/junction_delay.py, mate/model/parameters.py, mate/model/state.py, mate/notebook.py,
      mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/checks.py, mate/paper/runner.py, mate/paper/tracing.py,
      mate/plots/__init__.py, mate/plots/maps.py, mate/plots/style.py, mate/routes, mate/spec.py, mate/streets,
      mate/study, mate/validation,
      mate/paper/town.py, mate/paper/town_schemes.py,
    ]
    outs:
      - ${scenario.out}
      - reports/scenario/notebook.ipynb: {cache: false}
      - reports/scenario/figures: {cache: false}
      - reports/scenario/metrics.json: {cache: false}
      - reports/traces/scenario.txt: {cache: false}

  streets:
    cmd: python -m mate.paper --trace reports/traces/streets.txt run notebooks/streets.ipynb reports/streets
    params: [streets]
    deps: [
      notebooks/streets.ipynb, constraints.txt,
      mate/__init__.py, mate/analysis, mate/api, mate/calendar, mate/delay.py, mate/errors.py, mate/estimators,
      mate/export, mate/io, mate/model/__init__.py, mate/model/equilibrium.py, mate/model/junction_delay.py,
      mate/model/parameters.py, mate/model/state.py, mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py,
      mate/paper/checks.py, mate/paper/runner.py, mate/paper/town.py, mate/paper/tracing.py, mate/plots, mate/routes,
      mate/spec.py, mate/streets, mate/study, mate/validation,
    ]
    outs:
      - ${streets.town}
      - ${streets.out}
      - reports/streets/notebook.ipynb: {cache: false}
      - reports/streets/figures: {cache: false}
      - reports/streets/metrics.json: {cache: false}
      - reports/traces/streets.txt: {cache: false}
    metrics:
      - reports/streets/headline.json: {cache: false}

  days:
    cmd: python -m mate.paper --trace reports/traces/days.txt run notebooks/days.ipynb reports/days
    params: [days]
    deps: [
      notebooks/days.ipynb, data/sioux-falls, constraints.txt,
      mate/__init__.py, mate/analysis, mate/api, mate/calendar, mate/delay.py, mate/errors.py, mate/estimators,
      mate/export, mate/io, mate/model/__init__.py, mate/model/equilibrium.py, mate/model/junction_delay.py,
      mate/model/parameters.py, mate/model/state.py, mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py,
      mate/paper/days.py, mate/paper/runner.py, mate/paper/tracing.py, mate/plots/__init__.py, mate/plots/maps.py,
      mate/plots/style.py, mate/routes, mate/spec.py, mate/streets, mate/study, mate/synthetic.py, mate/validation,
    ]
    outs:
      - ${days.out}
      - reports/days/notebook.ipynb: {cache: false}
      - reports/days/figures: {cache: false}
      - reports/days/metrics.json: {cache: false}
      - reports/traces/days.txt: {cache: false}

  classes:
    cmd: python -m mate.paper --trace reports/traces/classes.txt run notebooks/classes.ipynb reports/classes
    params: [classes]
    deps: [
      notebooks/classes.ipynb, constraints.txt,
      mate/__init__.py, mate/analysis, mate/api, mate/calendar, mate/delay.py, mate/errors.py, mate/estimators,
      mate/export, mate/io, mate/model/__init__.py, mate/model/equilibrium.py, mate/model/junction_delay.py,
      mate/model/parameters.py, mate/model/state.py, mate/notebook.py, mate/paper/__init__.py, mate/paper/__main__.py,
      mate/paper/classes.py, mate/paper/runner.py, mate/paper/town.py, mate/paper/tracing.py, mate/plots, mate/routes,
      mate/spec.py, mate/streets, mate/study, mate/validation,
    ]
    outs:
      - ${classes.town}
      - ${classes.out}
      - reports/classes/notebook.ipynb: {cache: false}
      - reports/classes/figures: {cache: false}
      - reports/classes/metrics.json: {cache: false}
      - reports/traces/classes.txt: {cache: false}

  sites:
    cmd: python -m mate.paper --trace reports/traces/sites.txt run notebooks/sites.ipynb reports/sites
    params: [sites]
    deps: [
      notebooks/sites.ipynb, "${sites.model}", constraints.txt,
      mate/__init__.py, mate/analysis, mate/api, mate/calendar, mate/delay.py, mate/errors.py,
      mate/estimators/__init__.py, mate/estimators/audit.py, mate/estimators/choice.py, mate/estimators/class_shares.py,
      mate/estimators/conservation.py, mate/estimators/constants.py, mate/estimators/default.py,
      mate/estimators/fitting.py, mate/estimators/flows.py, mate/estimators/gaussian_process.py,
      mate/estimators/linearised.py, mate/estimators/link_kernels.py, mate/estimators/log_readings.py,
      mate/estimators/metrics.py, mate/estimators/paper.py, mate/estimators/prior.py, mate/estimators/processes.py,
      mate/estimators/progress.py, mate/estimators/projection.py, mate/estimators/result.py,
      mate/estimators/road_features.py, mate/estimators/street_trips.py, mate/estimators/times.py,
      mate/estimators/training_data.py, mate/export, mate/io, mate/model/__init__.py, mate/model/equilibrium.py,
      mate/model/junction_delay.py, mate/model/parameters.py, mate/model/state.py, mate/notebook.py,
      mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/checks.py, mate/paper/questions.py,
      mate/paper/runner.py, mate/paper/tracing.py, mate/plots/__init__.py, mate/plots/maps.py, mate/plots/style.py,
      mate/routes, mate/spec.py, mate/streets, mate/study, mate/validation,
    ]
    outs:
      - ${sites.out}
      - reports/sites/notebook.ipynb: {cache: false}
      - reports/sites/figures: {cache: false}
      - reports/sites/metrics.json: {cache: false}
      - reports/traces/sites.txt: {cache: false}

  select_link:
    cmd: >-
      python -m mate.paper --trace reports/traces/select_link.txt
      run notebooks/select_link.ipynb reports/select_link
    params: [select_link]
    deps: [
      notebooks/select_link.ipynb, "${select_link.model}", constraints.txt,
      mate/__init__.py, mate/analysis, mate/api, mate/calendar, mate/delay.py, mate/errors.py,
      mate/estimators/__init__.py, mate/estimators/audit.py, mate/estimators/choice.py, mate/estimators/class_shares.py,
      mate/estimators/conservation.py, mate/estimators/constants.py, mate/estimators/default.py,
      mate/estimators/fitting.py, mate/estimators/flows.py, mate/estimators/gaussian_process.py,
      mate/estimators/linearised.py, mate/estimators/link_kernels.py, mate/estimators/log_readings.py,
      mate/estimators/metrics.py, mate/estimators/paper.py, mate/estimators/prior.py, mate/estimators/processes.py,
      mate/estimators/progress.py, mate/estimators/projection.py, mate/estimators/result.py,
      mate/estimators/road_features.py, mate/estimators/street_trips.py, mate/estimators/times.py,
      mate/estimators/training_data.py, mate/export, mate/io, mate/model/__init__.py, mate/model/equilibrium.py,
      mate/model/junction_delay.py, mate/model/parameters.py, mate/model/state.py, mate/notebook.py,
      mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/checks.py, mate/paper/questions.py,
      mate/paper/runner.py, mate/paper/tracing.py, mate/plots/__init__.py, mate/plots/maps.py, mate/plots/style.py,
      mate/routes, mate/spec.py, mate/streets, mate/study, mate/validation,
    ]
    outs:
      - ${select_link.out}
      - reports/select_link/notebook.ipynb: {cache: false}
      - reports/select_link/figures: {cache: false}
      - reports/select_link/metrics.json: {cache: false}
      - reports/traces/select_link.txt: {cache: false}

  report:
    cmd: python -m mate.paper --trace reports/traces/report.txt report notebooks/report.md.jinja reports
    deps: [
      # The lock file holds the hashes of the other pipeline's metrics. Naming those would make this one run it.
      notebooks/report.md.jinja, reports/toy/metrics.json, reports/simulate/metrics.json,
      reports/in_sample/metrics.json, reports/out_of_sample/metrics.json, reports/compare/metrics.json,
      notebooks/fresno/dvc.lock, constraints.txt,
      mate/__init__.py, mate/errors.py, mate/paper/__init__.py, mate/paper/__main__.py, mate/paper/report.py,
      mate/paper/tracing.py, mate/paper/verdicts.py,
    ]
    outs:
      - reports/README.md: {cache: false}
      - reports/traces/report.txt: {cache: false}

plots:
  - "Sioux Falls: MAPE of flow":
      template: logarithmic
      x: epoch
      y_label: MAPE of flow
      y:
        reports/in_sample/curves/suelogit.csv: flow_mape
        reports/in_sample/curves/tvodlulpe.csv: flow_mape
        reports/in_sample/curves/mate.csv: flow_mape
  - "Sioux Falls: MAPE of travel time":
      template: logarithmic
      x: epoch
      y_label: MAPE of travel time
      y:
        reports/in_sample/curves/suelogit.csv: travel_time_mape
        reports/in_sample/curves/tvodlulpe.csv: travel_time_mape
        reports/in_sample/curves/mate.csv: travel_time_mape
  - "Sioux Falls: relative gap":
      template: logarithmic
      x: epoch
      y_label: relative gap
      y:
        reports/in_sample/curves/suelogit.csv: gap
        reports/in_sample/curves/tvodlulpe.csv: gap
        reports/in_sample/curves/mate.csv: gap
