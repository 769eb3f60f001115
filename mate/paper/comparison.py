"""The default estimator beside the paper's model, the baselines and its own ablations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from mate.errors import MateError
from mate.paper.paper_scores import PAPER, read_paper_scores
from mate.paper.runs import HELD_OUT, Run, summary, validate
from mate.spec import Spec
from mate.study import Study

DEFAULT = "default"
ERRORS = ("mape", "mdape", "wape", "coverage")


@dataclass(frozen=True, eq=False)
class Comparison:
    """Held-out scores by fold, and their means."""

    methods: pd.DataFrame
    ablation: pd.DataFrame
    coverage: pd.DataFrame

    @property
    def methods_table(self) -> pd.DataFrame:
        return summary(self.methods, ERRORS)

    @property
    def ablation_table(self) -> pd.DataFrame:
        return summary(self.ablation, ERRORS)

    @property
    def coverage_table(self) -> pd.DataFrame:
        return summary(self.coverage[self.coverage.method == DEFAULT], ERRORS, by="sensors").sort_index()


def compare(
    study: Study,
    paper: Spec,
    folds: int,
    seeds: Sequence[int],
    switches: Iterable[str],
    shares: Iterable[float],
    n_jobs: int | None,
    paper_scores: str = "",
) -> Comparison:
    """The default and the baselines on the folds of every seed; all else on those of the first.

    `paper_scores` may name a file of `write_paper_scores`, which then stands in for training the paper's model.
    """
    stored = [read_paper_scores(paper_scores, paper, folds, seeds[0])] if paper_scores else []
    reduced = ablations(study, switches)
    thinned = {f"{DEFAULT} {share}": Run(study, Spec(), True, share) for share in shares}
    main = validate({DEFAULT: Run(study, Spec(), baselines=True)}, folds, seeds, n_jobs)
    untrained = {} if stored else {PAPER: Run(study, paper)}
    others = pd.concat([*stored, validate(untrained | reduced | thinned, folds, seeds[:1], n_jobs)], ignore_index=True)
    others, first = others[others.links == HELD_OUT], main[main.seed == seeds[0]]
    methods = pd.concat([main[main.method == DEFAULT], others[others.method == PAPER], main[main.method != DEFAULT]])
    return Comparison(
        methods,
        pd.concat([first[first.method == DEFAULT], others[others.method.isin(reduced)]]),
        pd.concat([first, others[others.sensors < 1].replace({"method": dict.fromkeys(thinned, DEFAULT)})]),
    )


def ablations(study: Study, switches: Iterable[str]) -> dict[str, Run]:
    """The default estimator without each switch. Path searches are compared on the study without its given paths."""
    runs = {}
    for switch in switches:
        if getattr(Spec(), switch, None) is not True:
            raise MateError(f"Spec has no switch {switch!r}. Name a field that is True by default, such as 'robust'.")
        subject, prefix = study, ""
        if switch == "congested_paths" and len(study.paths):
            subject, prefix = replace(study, paths=study.paths.iloc[:0]), "own paths, "
            runs["own paths"] = Run(subject, Spec())
        runs[f"{prefix}without {switch}"] = Run(subject, Spec(**{switch: False}))  # type: ignore[arg-type]
    return runs
