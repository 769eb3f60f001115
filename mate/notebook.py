"""What every notebook needs: checked parameters, figures, metrics and headline checks."""

import json
import os
import re
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import psutil
from IPython import get_ipython
from IPython.display import Image, display
from matplotlib.figure import Figure

import mate
from mate.errors import MateError, MateWarning, warn
from mate.io.atomic import OutputFolder
from mate.plots.style import png, use_style
from mate.study import Study
from mate.study.geometry import link_lines

if TYPE_CHECKING:  # a notebook that only trains the paper's model must not depend on these
    from mate.analysis.document import Summary
    from mate.api import Fit, Scenario

INJECTED = "# Parameters\n"  # how papermill starts the cell that it adds
ASSIGNED = re.compile(r"^([^\s=#]+) = ", re.MULTILINE)
READ_PATHS, WRITTEN_PATHS = ("study", "model", "data", "scheme"), ("out", "report", "town")
NO_CHANGE = {"close": [], "links": {}, "demand_scale": 1.0, "zones": {}, "add": [], "scheme": None}
HEADLINES = {"flow_mape": "flow_mape", "travel_time_mape": "time_mape"}
HEADLINES |= {"flow_mdape": "flow_mdape", "travel_time_mdape": "time_mdape"}
PICTURE_WIDTH = 830  # pixels; pictures are drawn finer, for print
EXAMPLE_CLOSURE = [("10", "15"), ("15", "10")]
EXAMPLE_SPACING = 5  # one link in so many keeps its sensors, where sites are to be suggested


def check_parameters(cells: Sequence[str]) -> None:
    """Refuse a parameter that papermill added and no earlier cell declared: papermill itself only warns."""
    declared: list[str] = []
    for cell in cells:
        names = ASSIGNED.findall(cell)
        if not cell.startswith(INJECTED):
            declared += names
        elif unknown := [name for name in names if name not in declared]:
            raise MateError(f"Unknown parameter {', '.join(unknown)}. This notebook takes {', '.join(declared)}.")


def _path(parameter: str, value: Any) -> str:
    """A path parameter as it was typed. `papermill -p` turns 2024_03 into 202403, and 007 into 7."""
    if not isinstance(value, int | float | None):
        return str(value)
    for name in _typed_after(parameter):
        if repr(_as_papermill_reads(name)) == repr(value):
            return name
    if not value:
        return ""
    # A path to write need not exist yet, so one that does, such as 1.1 for 1.10, proves nothing.
    names = [name for name in sorted(os.listdir()) if repr(_as_papermill_reads(name)) == repr(value)]
    names = names if parameter in READ_PATHS else [str(value)]
    remedy = f"Give it to papermill as `-r {parameter} PATH`; in a cell or in YAML, put it in quotes."
    if len(names) != 1:
        choices = f" (there is {' and '.join(names)})" if names else ""
        raise MateError(f"`{parameter}` arrived as {value!r}, not as text, so its path is unknown{choices}. {remedy}")
    warn(f"`{parameter}` arrived as {value!r}, not as text, and is taken to mean {names[0]}. {remedy}")
    return names[0]


def _typed_after(parameter: str) -> list[str]:
    """What follows `-p parameter` in the command that started this kernel."""
    with suppress(psutil.Error):
        for caller in psutil.Process().parents()[:2]:  # on Windows, a launcher stands between
            words = caller.cmdline()
            flags = [place for place, word in enumerate(words[:-2]) if word in ("-p", "--parameters")]
            if typed := [words[place + 2] for place in flags if words[place + 1] == parameter]:
                return typed[::-1]
    return []


def _as_papermill_reads(text: str) -> object:
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return {"True": True, "False": False, "None": None}.get(text, text)


def _restore_paths(variables: dict[str, Any]) -> None:
    """In the notebook's own variables, since its cells also pass them to code that knows nothing of papermill."""
    declared = "\n".join(variables["In"])
    for name in (*READ_PATHS, *WRITTEN_PATHS):
        is_path = re.search(rf"^{name} = [\"']", declared, re.MULTILINE)  # a copied notebook may use the name otherwise
        if is_path and isinstance(variables.get(name, ""), int | float | None):
            variables[name] = _path(name, variables[name])


class Page:
    """Shows a notebook's figures, and writes them and its metrics into the folder `report` if one is given.

    Make it in the cell after the parameters, which it checks.
    """

    def __init__(self, report: str = "") -> None:
        report = _path("report", report)
        self.folder = Path(report) if report else None
        if shell := get_ipython():
            check_parameters(shell.user_ns["In"])
            _print_warnings_plainly()
            _restore_paths(shell.user_ns)
        if self.folder:
            self._files = OutputFolder(self.folder, unrecorded=("metrics.json", "figures/*.png"))
            self._files.check(["metrics.json"])
        use_style()
        pd.set_option("display.max_columns", 30, "display.max_colwidth", 120, "display.width", 160)

    def figure(self, name: str, figure: Figure) -> None:
        image = png(figure)
        self._write(f"figures/{name}.png", image)
        display(Image(image))

    def pictures(self, report: "Summary", *names: str) -> None:
        """Those of these pictures that `Fit.report` has for the study, each with its caption."""
        for picture in (picture for picture in report.pictures if picture.name in names):
            self._write(f"figures/{picture.name}.png", picture.png)
            display(Image(picture.png, width=PICTURE_WIDTH))
            print(textwrap.fill(picture.caption, 110))

    def map(self, name: str, study: Study, table: pd.DataFrame, column: str, label: str, **style: Any) -> None:
        """A column of a table by link and period, in the period where it is largest."""
        from mate.plots.maps import link_map  # loads geopandas

        if not _has_map(study):
            return
        period = table[column].abs().groupby(table.period).sum().idxmax()
        label = f"{label} ({study.flow_unit})" + f", period {period}" * (len(study.periods) > 1)
        rows = table[table.period == period]
        outlined = {flag: rows[flag] for flag in ("added", "selected") if flag in rows}
        self.figure(name, link_map(study, rows[column], label, closed=rows.get("closed"), outlined=outlined, **style))

    def sites(self, name: str, fit: "Fit", sites: pd.DataFrame) -> None:
        """A map of suggested sites."""
        from mate.plots.maps import site_map  # loads geopandas

        if _has_map(fit.study):
            self.figure(name, site_map(fit.study, fit.estimates, sites))

    def metrics(self, **values: Any) -> None:
        self._write("metrics.json", _as_json(values))

    def headline(self, values: Mapping[str, float] | pd.Series) -> None:
        """Those of these numbers that `dvc metrics show` lists. Stages share their names, to keep its table narrow."""
        found = {short: values[name] for name, short in HEADLINES.items() if name in values}
        self._write("headline.json", _as_json(found))

    def curves(self, histories: Mapping[str, pd.DataFrame]) -> None:
        """Each model's training history, for `dvc plots show`."""
        for name, history in histories.items():
            table = history.to_csv(index=False, float_format="%.5g", lineterminator="\n")
            self._write(f"curves/{re.sub(r'[^0-9a-z]+', '-', name.lower())}.csv", table.encode())

    def _write(self, name: str, content: bytes) -> None:
        if self.folder:
            self._files.write(name, content)


def _as_json(values: Mapping[str, Any]) -> bytes:
    return (json.dumps(plain(values), indent=2) + "\n").encode()


def _has_map(study: Study) -> bool:
    if missing := link_lines(study) is None:
        print("The study has no coordinates, so there is no map.")
    return not missing


def plain(value: Any) -> Any:
    """As JSON: tables nested by their index, five significant digits, and nothing for a missing number."""
    if isinstance(value, pd.DataFrame | pd.Series) and value.index.nlevels > 1:
        return {str(key): plain(part.droplevel(0)) for key, part in value.groupby(level=0, sort=False)}
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("index")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(part) for key, part in value.items() if np.ndim(part) or pd.notna(part)}
    if isinstance(value, np.generic):
        value = value.item()
    return float(f"{value:.5g}") if isinstance(value, float) else value


def expect(label: str, value: float, low: float, high: float) -> None:
    """Print the range if it holds the value, and else the value: an output that rounding does not change."""
    span = f"{low:g} to {high:g}"
    print(f"{label}: within {span}" if low <= value <= high else f"{label}: {value:.4g}, OUTSIDE {span}")


def open_study(folder: str, **options: Any) -> Study:
    """The study in a folder, or the example if none is named. An option that is None is left to the folder."""
    folder = _path("study", folder)
    if not folder and any(value is not None for value in options.values()):
        raise MateError(f"The example takes no options, such as {' or '.join(options)}. Give a study's folder too.")
    return mate.read_study(folder, **options) if folder else mate.example()


def results_folder(out: str, study: str) -> Path:
    if out := _path("out", out):
        return Path(out)
    study = _path("study", study)
    return Path("results", Path(study).resolve().name if study else "example")


def held_out_errors(fit: "Fit") -> pd.DataFrame:
    """By source and method; empty if the fit was not validated."""
    table = fit.validation.reindex(columns=["source", "method", "mape", "mdape", "wape", "coverage"])
    return table.set_index(["source", "method"])


def open_fit(model: str, study: str, out: str = "", kind: str = "scenario") -> "Fit":
    """A saved model, or else a default fit of the study, once it is clear that `out` can take results of this kind."""
    model, study, out = _path("model", model), _path("study", study), _path("out", out)
    if model and study:
        raise MateError("Give `model` or `study`, not both: a saved model holds its own study.")
    if model:
        return mate.load(model)
    city = open_study(study)
    if kind == "sites" and not study:  # every link of the example is counted
        city = city.without(city.links.link_id.drop(city.links.index[::EXAMPLE_SPACING]))
    if out:
        from mate.export.results import check_destination  # loads geopandas

        check_destination(out, kind, city)
    return mate.fit(city, progress=False)


def changes_or_example(source: str, **changes: Any) -> dict[str, Any]:
    """The arguments of `Fit.scenario`. With no source and no change, a closure in the example."""
    return changes if source or NO_CHANGE | changes != NO_CHANGE else {"close": EXAMPLE_CLOSURE}


def write_scenario(scenario: "Scenario", out: str) -> None:
    if out := _path("out", out):
        scenario.write(out)


def _print_warnings_plainly() -> None:
    """MaTE's warnings belong in the page, without the file and line that raised them."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, MateWarning):
            print(f"Note: {message}")
        else:
            usual(message, category, *where, **more)

    warnings.showwarning = show
