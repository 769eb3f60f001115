# The pipeline that downloads. Run it from this folder. The root pipeline never runs it, and reads its metrics from git.
# Stages are laid out as in the root's dvc.yaml.
stages:
  prepare:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/prepare.txt
      fresno ../../data/fresno --hours ${prepare.hours}
    deps: [
      ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/errors.py, ../../mate/io/__init__.py, ../../mate/io/atomic.py,
      ../../mate/io/fresno.py, ../../mate/io/fresno_download.py, ../../mate/io/fresno_files.csv,
      ../../mate/paper/__init__.py, ../../mate/paper/__main__.py, ../../mate/paper/tracing.py,
    ]
    outs:
      - ../../data/fresno/raw: {persist: true}
      - ../../data/fresno/paper-2019
      - ../../data/fresno/paper-2020
      - ../../data/fresno/measured-2019
      - ../../data/fresno/measured-2020
      - ../../data/fresno/patterns.csv
      - ../../reports/traces/fresno/prepare.txt: {cache: false}

  freeze:
    foreach: [paper-2019, paper-2020, measured-2019, measured-2020]
    do:
      cmd: >-
        python -m mate.paper --trace ../../reports/traces/fresno/freeze-${item}.txt
        freeze ../../data/fresno/${item} ../../data/fresno/${item}.frozen
      deps: [
        "../../data/fresno/${item}", ../../constraints.txt,
        ../../mate/__init__.py, ../../mate/calendar, ../../mate/delay.py, ../../mate/errors.py,
        ../../mate/estimators/__init__.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
        ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
        ../../mate/estimators/result.py, ../../mate/io, ../../mate/model/__init__.py, ../../mate/model/equilibrium.py,
        ../../mate/model/junction_delay.py, ../../mate/model/parameters.py, ../../mate/model/state.py,
        ../../mate/paper/__init__.py, ../../mate/paper/__main__.py, ../../mate/paper/freezing.py,
        ../../mate/paper/frozen.py, ../../mate/paper/runs.py, ../../mate/paper/sioux_falls.py,
        ../../mate/paper/toy_network.py, ../../mate/paper/tracing.py, ../../mate/routes, ../../mate/spec.py,
        ../../mate/streets, ../../mate/study, ../../mate/validation,
      ]
      outs:
        - ../../data/fresno/${item}.frozen
        - ../../reports/traces/fresno/freeze-${item}.txt: {cache: false}

  patterns:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/patterns.txt
      run patterns.ipynb ../../reports/fresno/patterns
    params: [patterns]
    deps: [
      patterns.ipynb, ../../data/fresno/paper-2019, ../../data/fresno/paper-2020, ../../data/fresno/patterns.csv,
      ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/calendar, ../../mate/delay.py, ../../mate/errors.py,
      ../../mate/estimators/__init__.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
      ../../mate/estimators/result.py, ../../mate/io, ../../mate/model/__init__.py, ../../mate/model/equilibrium.py,
      ../../mate/model/junction_delay.py, ../../mate/model/parameters.py, ../../mate/model/state.py,
      ../../mate/notebook.py, ../../mate/paper/__init__.py, ../../mate/paper/__main__.py,
      ../../mate/paper/benchmarks.py, ../../mate/paper/fresno.py, ../../mate/paper/frozen.py,
      ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/tables.py, ../../mate/paper/tracing.py,
      ../../mate/plots, ../../mate/routes, ../../mate/spec.py, ../../mate/streets, ../../mate/study,
      ../../mate/validation,
    ]
    outs:
      - ../../reports/fresno/patterns/notebook.ipynb: {cache: false}
      - ../../reports/fresno/patterns/figures: {cache: false}
      - ../../reports/fresno/patterns/metrics.json: {cache: false}
      - ../../reports/traces/fresno/patterns.txt: {cache: false}

  train:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/train.txt
      run train.ipynb ../../reports/fresno/train
    params: [train]
    deps: [
      train.ipynb, ../../data/fresno/paper-2019.frozen, ../../data/fresno/paper-2020.frozen,
      ../../data/fresno/measured-2019.frozen, ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/delay.py, ../../mate/errors.py, ../../mate/estimators/__init__.py,
      ../../mate/estimators/adam.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
      ../../mate/estimators/result.py, ../../mate/export/__init__.py, ../../mate/export/saved_model.py,
      ../../mate/io/__init__.py, ../../mate/io/atomic.py, ../../mate/model, ../../mate/notebook.py,
      ../../mate/paper/__init__.py, ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py,
      ../../mate/paper/fresno.py, ../../mate/paper/frozen.py, ../../mate/paper/runner.py, ../../mate/paper/runs.py,
      ../../mate/paper/tables.py, ../../mate/paper/tracing.py, ../../mate/plots/__init__.py, ../../mate/plots/charts.py,
      ../../mate/plots/style.py, ../../mate/routes/__init__.py, ../../mate/routes/demand.py, ../../mate/routes/find.py,
      ../../mate/routes/graph.py, ../../mate/routes/incidence.py, ../../mate/routes/loading.py,
      ../../mate/routes/products.py, ../../mate/routes/tensors.py, ../../mate/routes/trees.py, ../../mate/spec.py,
      ../../mate/study, ../../mate/validation/__init__.py, ../../mate/validation/classes.py,
      ../../mate/validation/cross.py, ../../mate/validation/folds.py, ../../mate/validation/groups.py,
      ../../mate/validation/kriging.py, ../../mate/validation/mean.py, ../../mate/validation/tables.py,
      ../../mate/validation/workers.py,
    ]
    outs:
      - ../../data/fresno/forecast-2020.mate
      - ../../reports/fresno/train/notebook.ipynb: {cache: false}
      - ../../reports/fresno/train/figures: {cache: false}
      - ../../reports/fresno/train/metrics.json: {cache: false}
      - ../../reports/fresno/train/curves: {cache: false}
      - ../../reports/traces/fresno/train.txt: {cache: false}
    metrics:
      - ../../reports/fresno/train/headline.json: {cache: false}

  validate:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/validate.txt
      run validate.ipynb ../../reports/fresno/validate
    params: [validate]
    deps: [
      validate.ipynb, ../../data/fresno/paper-2020.frozen, ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/delay.py, ../../mate/errors.py, ../../mate/estimators/__init__.py,
      ../../mate/estimators/adam.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
      ../../mate/estimators/result.py, ../../mate/io/__init__.py, ../../mate/io/atomic.py, ../../mate/model,
      ../../mate/notebook.py, ../../mate/paper/__init__.py, ../../mate/paper/__main__.py,
      ../../mate/paper/benchmarks.py, ../../mate/paper/fresno.py, ../../mate/paper/frozen.py,
      ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/tables.py, ../../mate/paper/tracing.py,
      ../../mate/plots/__init__.py, ../../mate/plots/charts.py, ../../mate/plots/style.py,
      ../../mate/routes/__init__.py, ../../mate/routes/demand.py, ../../mate/routes/find.py, ../../mate/routes/graph.py,
      ../../mate/routes/incidence.py, ../../mate/routes/loading.py, ../../mate/routes/products.py,
      ../../mate/routes/tensors.py, ../../mate/routes/trees.py, ../../mate/spec.py, ../../mate/study,
      ../../mate/validation/__init__.py, ../../mate/validation/baselines.py, ../../mate/validation/classes.py,
      ../../mate/validation/cross.py, ../../mate/validation/folds.py, ../../mate/validation/groups.py,
      ../../mate/validation/kriging.py, ../../mate/validation/mean.py, ../../mate/validation/tables.py,
      ../../mate/validation/workers.py,
    ]
    outs:
      - ../../reports/fresno/validate/notebook.ipynb: {cache: false}
      - ../../reports/fresno/validate/figures: {cache: false}
      - ../../reports/fresno/validate/metrics.json: {cache: false}
      - ../../reports/traces/fresno/validate.txt: {cache: false}
    metrics:
      - ../../reports/fresno/validate/headline.json: {cache: false}

  maps:
    cmd: python -m mate.paper --trace ../../reports/traces/fresno/maps.txt run maps.ipynb ../../reports/fresno/maps
    params: [maps]
    deps: [
      maps.ipynb, ../../data/fresno/forecast-2020.mate, ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/analysis, ../../mate/api, ../../mate/calendar, ../../mate/delay.py,
      ../../mate/errors.py, ../../mate/estimators/__init__.py, ../../mate/estimators/audit.py,
      ../../mate/estimators/choice.py, ../../mate/estimators/class_shares.py, ../../mate/estimators/conservation.py,
      ../../mate/estimators/constants.py, ../../mate/estimators/default.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/flows.py, ../../mate/estimators/gaussian_process.py, ../../mate/estimators/linearised.py,
      ../../mate/estimators/link_kernels.py, ../../mate/estimators/log_readings.py, ../../mate/estimators/metrics.py,
      ../../mate/estimators/paper.py, ../../mate/estimators/prior.py, ../../mate/estimators/processes.py,
      ../../mate/estimators/progress.py, ../../mate/estimators/projection.py, ../../mate/estimators/result.py,
      ../../mate/estimators/road_features.py, ../../mate/estimators/street_trips.py, ../../mate/estimators/times.py,
      ../../mate/estimators/training_data.py, ../../mate/export/__init__.py, ../../mate/export/saved_model.py,
      ../../mate/io, ../../mate/model/__init__.py, ../../mate/model/equilibrium.py, ../../mate/model/junction_delay.py,
      ../../mate/model/parameters.py, ../../mate/model/state.py, ../../mate/notebook.py, ../../mate/paper/__init__.py,
      ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py, ../../mate/paper/fresno.py,
      ../../mate/paper/frozen.py, ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/tables.py,
      ../../mate/paper/tracing.py, ../../mate/plots/__init__.py, ../../mate/plots/maps.py, ../../mate/plots/networks.py,
      ../../mate/plots/style.py, ../../mate/routes, ../../mate/spec.py, ../../mate/streets, ../../mate/study,
      ../../mate/validation,
      ../../mate/export/map_page.py, ../../mate/export/map_roads.py, ../../mate/export/map_sensors.py,
      ../../mate/export/webmap.py,
    ]
    outs:
      - ../../reports/fresno/maps/notebook.ipynb: {cache: false}
      - ../../reports/fresno/maps/figures: {cache: false}
      - ../../reports/fresno/maps/metrics.json: {cache: false}
      - ../../reports/traces/fresno/maps.txt: {cache: false}

  equilibrium_weight:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/equilibrium_weight.txt
      run equilibrium_weight.ipynb ../../reports/fresno/equilibrium_weight
    params: [equilibrium_weight]
    deps: [
      equilibrium_weight.ipynb, ../../data/fresno/paper-2020.frozen, ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/delay.py, ../../mate/errors.py, ../../mate/estimators/__init__.py,
      ../../mate/estimators/adam.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
      ../../mate/estimators/result.py, ../../mate/io/__init__.py, ../../mate/io/atomic.py, ../../mate/model,
      ../../mate/notebook.py, ../../mate/paper/__init__.py, ../../mate/paper/__main__.py,
      ../../mate/paper/benchmarks.py, ../../mate/paper/fresno.py, ../../mate/paper/frozen.py,
      ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/tables.py, ../../mate/paper/tracing.py,
      ../../mate/plots/__init__.py, ../../mate/plots/charts.py, ../../mate/plots/style.py,
      ../../mate/routes/__init__.py, ../../mate/routes/demand.py, ../../mate/routes/find.py, ../../mate/routes/graph.py,
      ../../mate/routes/incidence.py, ../../mate/routes/loading.py, ../../mate/routes/products.py,
      ../../mate/routes/tensors.py, ../../mate/routes/trees.py, ../../mate/spec.py, ../../mate/study,
      ../../mate/validation/__init__.py, ../../mate/validation/classes.py, ../../mate/validation/cross.py,
      ../../mate/validation/folds.py, ../../mate/validation/groups.py, ../../mate/validation/kriging.py,
      ../../mate/validation/mean.py, ../../mate/validation/tables.py, ../../mate/validation/workers.py,
    ]
    outs:
      - ../../reports/fresno/equilibrium_weight/notebook.ipynb: {cache: false}
      - ../../reports/fresno/equilibrium_weight/figures: {cache: false}
      - ../../reports/fresno/equilibrium_weight/metrics.json: {cache: false}
      - ../../reports/traces/fresno/equilibrium_weight.txt: {cache: false}

  paper_scores_paper:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/paper_scores_paper.txt
      score ../../data/fresno/${compare_paper.version}-2020.frozen ../../reports/paper_scores/fresno-paper.csv
      --section 6 --epochs ${compare_paper.epochs} --folds ${compare_paper.folds} --seed
      ${compare_paper.fold_seeds[0]}
    deps: [
      "../../data/fresno/${compare_paper.version}-2020.frozen", ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/delay.py, ../../mate/errors.py, ../../mate/estimators/__init__.py,
      ../../mate/estimators/adam.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
      ../../mate/estimators/result.py, ../../mate/io/__init__.py, ../../mate/io/atomic.py, ../../mate/model,
      ../../mate/paper/__init__.py, ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py,
      ../../mate/paper/fresno.py, ../../mate/paper/frozen.py, ../../mate/paper/paper_scores.py,
      ../../mate/paper/runs.py, ../../mate/paper/sioux_falls.py, ../../mate/paper/tables.py,
      ../../mate/paper/tracing.py, ../../mate/routes/__init__.py, ../../mate/routes/demand.py,
      ../../mate/routes/find.py, ../../mate/routes/graph.py, ../../mate/routes/incidence.py,
      ../../mate/routes/loading.py, ../../mate/routes/products.py, ../../mate/routes/tensors.py,
      ../../mate/routes/trees.py, ../../mate/spec.py, ../../mate/study, ../../mate/validation/__init__.py,
      ../../mate/validation/classes.py, ../../mate/validation/cross.py, ../../mate/validation/folds.py,
      ../../mate/validation/groups.py, ../../mate/validation/kriging.py, ../../mate/validation/mean.py,
      ../../mate/validation/tables.py, ../../mate/validation/workers.py,
    ]
    outs:
      - ../../reports/paper_scores/fresno-paper.csv: {cache: false}
      - ../../reports/traces/fresno/paper_scores_paper.txt: {cache: false}

  compare_paper:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/compare_paper.txt
      run compare.ipynb ../../reports/fresno/compare_paper
    params: [compare_paper]
    deps: [
      compare.ipynb, "../../data/fresno/${compare_paper.version}-2020", "${compare_paper.paper_scores}",
      ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/calendar, ../../mate/delay.py, ../../mate/errors.py, ../../mate/estimators,
      ../../mate/io, ../../mate/model/__init__.py, ../../mate/model/equilibrium.py, ../../mate/model/junction_delay.py,
      ../../mate/model/parameters.py, ../../mate/model/state.py, ../../mate/notebook.py, ../../mate/paper/__init__.py,
      ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py, ../../mate/paper/comparison.py,
      ../../mate/paper/fresno.py, ../../mate/paper/frozen.py, ../../mate/paper/paper_scores.py,
      ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/sioux_falls.py, ../../mate/paper/tables.py,
      ../../mate/paper/tracing.py, ../../mate/plots/__init__.py, ../../mate/plots/charts.py, ../../mate/plots/style.py,
      ../../mate/routes, ../../mate/spec.py, ../../mate/streets, ../../mate/study, ../../mate/validation,
    ]
    outs:
      - ../../reports/fresno/compare_paper/notebook.ipynb: {cache: false}
      - ../../reports/fresno/compare_paper/figures: {cache: false}
      - ../../reports/fresno/compare_paper/metrics.json: {cache: false}
      - ../../reports/traces/fresno/compare_paper.txt: {cache: false}
    metrics:
      - ../../reports/fresno/compare_paper/headline.json: {cache: false}

  paper_scores_measured:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/paper_scores_measured.txt
      score ../../data/fresno/${compare_measured.version}-2020.frozen ../../reports/paper_scores/fresno-measured.csv
      --section 6 --epochs ${compare_measured.epochs} --folds ${compare_measured.folds} --seed
      ${compare_measured.fold_seeds[0]}
    deps: [
      "../../data/fresno/${compare_measured.version}-2020.frozen", ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/delay.py, ../../mate/errors.py, ../../mate/estimators/__init__.py,
      ../../mate/estimators/adam.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
      ../../mate/estimators/result.py, ../../mate/io/__init__.py, ../../mate/io/atomic.py, ../../mate/model,
      ../../mate/paper/__init__.py, ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py,
      ../../mate/paper/fresno.py, ../../mate/paper/frozen.py, ../../mate/paper/paper_scores.py,
      ../../mate/paper/runs.py, ../../mate/paper/sioux_falls.py, ../../mate/paper/tables.py,
      ../../mate/paper/tracing.py, ../../mate/routes/__init__.py, ../../mate/routes/demand.py,
      ../../mate/routes/find.py, ../../mate/routes/graph.py, ../../mate/routes/incidence.py,
      ../../mate/routes/loading.py, ../../mate/routes/products.py, ../../mate/routes/tensors.py,
      ../../mate/routes/trees.py, ../../mate/spec.py, ../../mate/study, ../../mate/validation/__init__.py,
      ../../mate/validation/classes.py, ../../mate/validation/cross.py, ../../mate/validation/folds.py,
      ../../mate/validation/groups.py, ../../mate/validation/kriging.py, ../../mate/validation/mean.py,
      ../../mate/validation/tables.py, ../../mate/validation/workers.py,
    ]
    outs:
      - ../../reports/paper_scores/fresno-measured.csv: {cache: false}
      - ../../reports/traces/fresno/paper_scores_measured.txt: {cache: false}

  compare_measured:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/compare_measured.txt
      run compare.ipynb ../../reports/fresno/compare_measured
    params: [compare_measured]
    deps: [
      compare.ipynb, "../../data/fresno/${compare_measured.version}-2020", "${compare_measured.paper_scores}",
      ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/calendar, ../../mate/delay.py, ../../mate/errors.py, ../../mate/estimators,
      ../../mate/io, ../../mate/model/__init__.py, ../../mate/model/equilibrium.py, ../../mate/model/junction_delay.py,
      ../../mate/model/parameters.py, ../../mate/model/state.py, ../../mate/notebook.py, ../../mate/paper/__init__.py,
      ../../mate/paper/__main__.py, ../../mate/paper/benchmarks.py, ../../mate/paper/comparison.py,
      ../../mate/paper/fresno.py, ../../mate/paper/frozen.py, ../../mate/paper/paper_scores.py,
      ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/sioux_falls.py, ../../mate/paper/tables.py,
      ../../mate/paper/tracing.py, ../../mate/plots/__init__.py, ../../mate/plots/charts.py, ../../mate/plots/style.py,
      ../../mate/routes, ../../mate/spec.py, ../../mate/streets, ../../mate/study, ../../mate/validation,
    ]
    outs:
      - ../../reports/fresno/compare_measured/notebook.ipynb: {cache: false}
      - ../../reports/fresno/compare_measured/figures: {cache: false}
      - ../../reports/fresno/compare_measured/metrics.json: {cache: false}
      - ../../reports/traces/fresno/compare_measured.txt: {cache: false}
    metrics:
      - ../../reports/fresno/compare_measured/headline.json: {cache: false}

  # Section 5 again, on the authors' own Sioux Falls samples.
  prepare_authors:
    cmd: python -m mate.paper --trace ../../reports/traces/fresno/prepare_authors.txt authors ../../data/authors
    deps: [
      ../../data/sioux-falls, ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/calendar, ../../mate/delay.py, ../../mate/errors.py,
      ../../mate/estimators/__init__.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
      ../../mate/estimators/result.py, ../../mate/io, ../../mate/model/__init__.py, ../../mate/model/equilibrium.py,
      ../../mate/model/junction_delay.py, ../../mate/model/parameters.py, ../../mate/model/state.py,
      ../../mate/paper/__init__.py, ../../mate/paper/__main__.py, ../../mate/paper/authors_samples.py,
      ../../mate/paper/frozen.py, ../../mate/paper/runs.py, ../../mate/paper/sioux_falls.py,
      ../../mate/paper/tracing.py, ../../mate/routes, ../../mate/spec.py, ../../mate/streets, ../../mate/study,
      ../../mate/synthetic.py, ../../mate/validation,
    ]
    outs:
      - ../../data/authors/raw: {persist: true}
      - ../../data/authors/sioux-falls
      - ../../reports/traces/fresno/prepare_authors.txt: {cache: false}

  freeze_authors:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/freeze_authors.txt
      freeze ../../data/authors/sioux-falls ../../data/authors/sioux-falls.frozen
    deps: [
      ../../data/authors/sioux-falls, ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/calendar, ../../mate/delay.py, ../../mate/errors.py,
      ../../mate/estimators/__init__.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
      ../../mate/estimators/result.py, ../../mate/io, ../../mate/model/__init__.py, ../../mate/model/equilibrium.py,
      ../../mate/model/junction_delay.py, ../../mate/model/parameters.py, ../../mate/model/state.py,
      ../../mate/paper/__init__.py, ../../mate/paper/__main__.py, ../../mate/paper/freezing.py,
      ../../mate/paper/frozen.py, ../../mate/paper/runs.py, ../../mate/paper/sioux_falls.py,
      ../../mate/paper/toy_network.py, ../../mate/paper/tracing.py, ../../mate/routes, ../../mate/spec.py,
      ../../mate/streets, ../../mate/study, ../../mate/synthetic.py, ../../mate/validation,
    ]
    outs:
      - ../../data/authors/sioux-falls.frozen
      - ../../reports/traces/fresno/freeze_authors.txt: {cache: false}

  in_sample:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/in_sample.txt
      run ../in_sample.ipynb ../../reports/authors/in_sample
    params: [in_sample]
    deps: [
      ../in_sample.ipynb, "${in_sample.study}", ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/delay.py, ../../mate/errors.py, ../../mate/estimators/__init__.py,
      ../../mate/estimators/adam.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
      ../../mate/estimators/result.py, ../../mate/io/__init__.py, ../../mate/io/atomic.py, ../../mate/model,
      ../../mate/notebook.py, ../../mate/paper/__init__.py, ../../mate/paper/__main__.py, ../../mate/paper/frozen.py,
      ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/sioux_falls.py, ../../mate/paper/tables.py,
      ../../mate/paper/tracing.py, ../../mate/plots/__init__.py, ../../mate/plots/charts.py, ../../mate/plots/style.py,
      ../../mate/routes/__init__.py, ../../mate/routes/demand.py, ../../mate/routes/find.py, ../../mate/routes/graph.py,
      ../../mate/routes/incidence.py, ../../mate/routes/loading.py, ../../mate/routes/products.py,
      ../../mate/routes/tensors.py, ../../mate/routes/trees.py, ../../mate/spec.py, ../../mate/study,
      ../../mate/validation/__init__.py, ../../mate/validation/classes.py, ../../mate/validation/cross.py,
      ../../mate/validation/folds.py, ../../mate/validation/groups.py, ../../mate/validation/mean.py,
      ../../mate/validation/tables.py, ../../mate/validation/workers.py,
    ]
    outs:
      - ../../reports/authors/in_sample/notebook.ipynb: {cache: false}
      - ../../reports/authors/in_sample/figures: {cache: false}
      - ../../reports/authors/in_sample/metrics.json: {cache: false}
      - ../../reports/authors/in_sample/curves: {cache: false}
      - ../../reports/traces/fresno/in_sample.txt: {cache: false}
    metrics:
      - ../../reports/authors/in_sample/headline.json: {cache: false}

  out_of_sample:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/out_of_sample.txt
      run ../out_of_sample.ipynb ../../reports/authors/out_of_sample
    params: [out_of_sample]
    deps: [
      ../out_of_sample.ipynb, "${out_of_sample.study}", ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/delay.py, ../../mate/errors.py, ../../mate/estimators/__init__.py,
      ../../mate/estimators/adam.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
      ../../mate/estimators/result.py, ../../mate/io/__init__.py, ../../mate/io/atomic.py, ../../mate/model,
      ../../mate/notebook.py, ../../mate/paper/__init__.py, ../../mate/paper/__main__.py, ../../mate/paper/diagrams.py,
      ../../mate/paper/frozen.py, ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/sioux_falls.py,
      ../../mate/paper/tracing.py, ../../mate/plots/__init__.py, ../../mate/plots/charts.py, ../../mate/plots/style.py,
      ../../mate/routes/__init__.py, ../../mate/routes/demand.py, ../../mate/routes/find.py, ../../mate/routes/graph.py,
      ../../mate/routes/incidence.py, ../../mate/routes/loading.py, ../../mate/routes/products.py,
      ../../mate/routes/tensors.py, ../../mate/routes/trees.py, ../../mate/spec.py, ../../mate/study,
      ../../mate/validation/__init__.py, ../../mate/validation/classes.py, ../../mate/validation/cross.py,
      ../../mate/validation/folds.py, ../../mate/validation/groups.py, ../../mate/validation/mean.py,
      ../../mate/validation/tables.py, ../../mate/validation/workers.py,
    ]
    outs:
      - ../../reports/authors/out_of_sample/notebook.ipynb: {cache: false}
      - ../../reports/authors/out_of_sample/figures: {cache: false}
      - ../../reports/authors/out_of_sample/metrics.json: {cache: false}
      - ../../reports/traces/fresno/out_of_sample.txt: {cache: false}
    metrics:
      - ../../reports/authors/out_of_sample/headline.json: {cache: false}

  causes:
    cmd: >-
      python -m mate.paper --trace ../../reports/traces/fresno/causes.txt
      run sioux_falls_causes.ipynb ../../reports/authors/causes
    params: [causes]
    deps: [
      sioux_falls_causes.ipynb, "${causes.ours}", "${causes.theirs}", ../../constraints.txt,
      ../../mate/__init__.py, ../../mate/delay.py, ../../mate/errors.py, ../../mate/estimators/__init__.py,
      ../../mate/estimators/adam.py, ../../mate/estimators/choice.py, ../../mate/estimators/fitting.py,
      ../../mate/estimators/metrics.py, ../../mate/estimators/paper.py, ../../mate/estimators/progress.py,
      ../../mate/estimators/result.py, ../../mate/io/__init__.py, ../../mate/io/atomic.py, ../../mate/model,
      ../../mate/notebook.py, ../../mate/paper/__init__.py, ../../mate/paper/__main__.py, ../../mate/paper/causes.py,
      ../../mate/paper/frozen.py, ../../mate/paper/runner.py, ../../mate/paper/runs.py, ../../mate/paper/sioux_falls.py,
      ../../mate/paper/tables.py, ../../mate/paper/tracing.py, ../../mate/plots/__init__.py, ../../mate/plots/charts.py,
      ../../mate/plots/style.py, ../../mate/routes/__init__.py, ../../mate/routes/demand.py, ../../mate/routes/find.py,
      ../../mate/routes/graph.py, ../../mate/routes/incidence.py, ../../mate/routes/loading.py,
      ../../mate/routes/products.py, ../../mate/routes/tensors.py, ../../mate/routes/trees.py, ../../mate/spec.py,
      ../../mate/study, ../../mate/validation/__init__.py, ../../mate/validation/classes.py,
      ../../mate/validation/cross.py, ../../mate/validation/folds.py, ../../mate/validation/groups.py,
      ../../mate/validation/mean.py, ../../mate/validation/tables.py, ../../mate/validation/workers.py,
    ]
    outs:
      - ../../reports/authors/causes/notebook.ipynb: {cache: false}
      - ../../reports/authors/causes/figures: {cache: false}
      - ../../reports/authors/causes/metrics.json: {cache: false}
      - ../../reports/traces/fresno/causes.txt: {cache: false}

plots:
  - "Fresno: MdAPE of flow":
      template: logarithmic
      x: epoch
      y_label: MdAPE of flow
      y:
        ../../reports/fresno/train/curves/mate.csv: flow_mdape
  - "Fresno: MdAPE of travel time":
      template: logarithmic
      x: epoch
      y_label: MdAPE of travel time
      y:
        ../../reports/fresno/train/curves/mate.csv: travel_time_mdape
  - "Fresno: relative gap":
      template: logarithmic
      x: epoch
      y_label: relative gap
      y:
        ../../reports/fresno/train/curves/mate.csv: gap
