"""The worked schemes of the scenario notebook, on the invented town."""

from functools import cached_property
from typing import Any

from IPython.display import display

from mate.api import Fit, Scenario
from mate.notebook import Page
from mate.paper.town import fitted_town

LEFT_OUT = "This example is left out. Set examples to True to see it."


class TownSchemes:
    """`shown` may be None: the examples are then left out of a run on the user's own `source`."""

    def __init__(self, page: Page, shown: bool | None, source: str) -> None:
        self._page = page
        self._is_shown = not source if shown is None else shown
        self._solved: dict[str, Scenario] = {}

    @cached_property
    def fit(self) -> Fit:
        return fitted_town()

    def show(self, name: str, scheme: dict[str, Any]) -> None:
        """What `fit.scenario(scheme)` gives, and its map."""
        if not self._is_shown:
            print(LEFT_OUT)
            return
        scenario = self._solved[name] = self.fit.scenario(scheme)
        display(scenario)
        self._page.map(name, scenario.study, scenario.differences, "flow_change", "Change of flow", diverging=True)

    def compare(self, **more: dict[str, Any]) -> None:
        """The schemes that were shown and these others, a column each."""
        if not self._is_shown:
            print(LEFT_OUT)
            return
        display(self.fit.compare(self._solved | more).set_index("scheme").round(1).T)
