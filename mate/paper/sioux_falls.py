"""The studies and models of section 5."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import mate
from mate.errors import MateError
from mate.estimators.metrics import percentage_errors
from mate.io.atomic import OutputFolder, write_table
from mate.paper.frozen import is_frozen, read_frozen
from mate.paper.runs import Run
from mate.spec import Spec
from mate.study import SOURCES, Study

if TYPE_CHECKING:  # it loads the readers, on which no stage that trains may depend
    from mate.synthetic import Simulation

FILE_NAMES = {"links": "link", "nodes": "node"}
TRUE_DEMAND = "truth/demand.csv"
TRUE_BPR = {"alpha": 0.15, "beta": 4.0}


def write_simulation(simulation: "Simulation", folder: str) -> None:
    """As an ordinary study folder, with the truth in a subfolder that no reader opens. Without a folder, nothing."""
    if not folder:
        return
    files = {f"{FILE_NAMES.get(key, key)}.csv": table for key, table in simulation.tables.items()}
    files |= {TRUE_DEMAND: simulation.true_demand, "truth/flows.csv": simulation.true_links}
    with OutputFolder(Path(folder), unrecorded=tuple(files)).staged() as scratch:
        for name, table in files.items():
            write_table(scratch / name, table, digits=12)


@dataclass(frozen=True)
class Studies:
    """The same observations, with more and more of the truth revealed."""

    totals: Study  # noisy zone totals, and the signs of the coefficients
    true_od: Study
    truth: Study  # the true O-D matrices and coefficients

    @classmethod
    def of(cls, simulation: "Simulation") -> "Studies":
        return cls._revealing(simulation.study(), simulation.study(demand=simulation.true_demand, generation=None))

    @classmethod
    def read(cls, folder: str) -> "Studies":
        """From a folder that `write_simulation` wrote, from its frozen copy or, without either, from a simulation."""
        if is_frozen(folder):
            studies = read_frozen(folder)
            if "truth" not in studies:
                raise MateError(f"{folder} holds no truth. Freeze a folder that simulate.ipynb wrote.")
            return cls(**studies)
        from mate.synthetic import simulate_sioux_falls

        if not folder:
            return cls.of(simulate_sioux_falls())
        true_od = mate.read_study(folder, demand=Path(folder) / TRUE_DEMAND, generation=pd.DataFrame())
        return cls._revealing(mate.read_study(folder), true_od)

    @classmethod
    def _revealing(cls, totals: Study, true_od: Study) -> "Studies":
        from mate.synthetic import TRUE_THETA

        utility = true_od.utility.assign(coefficient=true_od.utility.feature.map(TRUE_THETA))
        return cls(totals, true_od, replace(true_od, utility=utility))


def noise_floor(simulation: "Simulation") -> pd.Series:
    """The MAPE of the truth against the samples."""
    rows = simulation.tables["observations"].merge(simulation.true_links, on=["link_id", "period"], suffixes=("", "_"))
    errors = {source: percentage_errors(rows[source].to_numpy(), rows[f"{source}_"].to_numpy()) for source in SOURCES}
    return pd.Series({f"{source}_mape": mape for source, (mape, _) in errors.items()})


def sioux_falls_spec(epochs: int, seed: int, learning_rate: float = 0.05) -> Spec:
    """Section 5.3. Every group has the one learning rate: that of delta is raised only in Fresno."""
    return Spec.paper(epochs=epochs, seed=seed, learning_rate=learning_rate, learning_rates={}, round_gradients=True)


def without_link_parameters(base: Spec) -> Spec:
    """The model that the authors ran in section 5.6.2: one shared weight for W, and link effects left at zero."""
    return replace(base, link_specific=False, learn=tuple(group for group in base.learn if group != "link_effect"))


def with_known_trips(base: Spec) -> Spec:
    """That model with the study's own trips, left as they are."""
    spec = without_link_parameters(base)
    return replace(spec, demand="od", learn=tuple(group for group in spec.learn if group != "od"))


def models(studies: Studies, base: Spec) -> dict[str, Run]:
    """Section 5.1, and TVODLULPE once more from the true O-D matrices."""
    tvodlulpe = replace(base, demand="od", performance="bpr")
    equilibrium_only = replace(tvodlulpe, flow_weight=0.0, travel_time_weight=0.0, target_gap=1e-4)
    return {
        "SUELOGIT": Run(studies.truth, replace(equilibrium_only, learn=("flow",), start=TRUE_BPR)),
        "TVODLULPE": Run(studies.totals, tvodlulpe),
        "TVODLULPE, true start": Run(studies.true_od, tvodlulpe),
        "MaTE": Run(studies.totals, base),
    }


def performance_ablation(studies: Studies, base: Spec) -> dict[str, Run]:
    """Section 5.6.1: demand and coefficients are the true ones. The authors learn link effects; their text does not."""
    text = replace(base, demand="od", learn=("flow", "alpha", "beta", "polynomial", "kernel", "curve"))
    authors = replace(text, learn=(*text.learn, "link_effect"))
    specs = {
        "BPR by link": replace(authors, performance="bpr"),
        "neural, shared W": replace(authors, link_specific=False),
        "neural, full W": authors,
        "BPR by link, no link effects": replace(text, performance="bpr"),
        "shared W, no link effects": replace(text, link_specific=False),
    }
    return {name: Run(studies.truth, spec) for name, spec in specs.items()}


def generation_ablation(studies: Studies, base: Spec) -> dict[str, Run]:
    """Section 5.6.2: demand is learned too. The last run is the model of section 5.5, which the text implies."""
    authors = without_link_parameters(base)
    direct = replace(authors, demand="od")
    return {
        "O-D from the true matrix": Run(studies.true_od, direct),
        "O-D from totals": Run(studies.totals, direct),
        "generation step": Run(studies.totals, authors),
        "with full W and link effects": Run(studies.totals, base),
    }
