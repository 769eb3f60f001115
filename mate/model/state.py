"""A model's parameter values on a network, as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from mate.demand import origin_features
from mate.model.equilibrium import Congestion, Market, solve_equilibrium
from mate.routes.incidence import Routes, adjacency
from mate.samples import period_features
from mate.study import Study


@dataclass(frozen=True, eq=False)
class State:
    """`values` holds the paper's parameters. Their last axis is the period, or has length 1 if periods share them.

    flow [link]            the link flow parameters, x hat
    theta [feature]        route choice coefficients, travel time first
    link_effect [link]     gamma
    od [pair]              direct O-D parameters; or else
    kappa [node feature], delta [origin], omega [pair]
    alpha, beta [link or 1]   BPR; or else
    polynomial [degree], kernel [non-zero of E, or 1 for a multiple of the identity]
    free_flow [link]       free-flow times, where they were learned
    """

    study: Study
    routes: Routes
    values: dict[str, np.ndarray]

    @classmethod
    def on_bpr_curves(cls, study: Study, routes: Routes, trips: np.ndarray, theta: np.ndarray) -> "State":
        """Travellers with the same coefficients in every period, on the study's own BPR curves."""
        values = {
            "od": trips,
            "theta": np.tile(theta[:, None], len(study.periods)),
            "link_effect": np.zeros((len(study.links), 1)),
            "alpha": study.links[["bpr_alpha"]].to_numpy(),
            "beta": study.links[["bpr_beta"]].to_numpy(),
        }
        return cls(study, routes, values)

    @cached_property
    def trips(self) -> np.ndarray:
        """[pair, period]"""
        values, routes = self.values, self.routes
        if "od" in values:
            return values["od"]
        generated = np.maximum(origin_features(self.study, routes) @ values["kappa"] + values["delta"], 0)
        top = np.maximum.reduceat(values["omega"], np.searchsorted(routes.origin_zone, routes.origins))
        weight = np.exp(values["omega"] - top[routes.origin])
        return (generated / routes.by_origin(weight))[routes.origin] * weight

    @cached_property
    def congestion(self) -> Congestion:
        values, links = self.values, self.study.links
        kernel = sparse.eye_array(len(links))
        if "alpha" in values:
            coefficient, power = values["alpha"].T, values["beta"].T
        else:
            coefficient, weights = values["polynomial"], values["kernel"][:, 0]
            power = np.arange(1.0, len(coefficient) + 1)[:, None]
            kernel = kernel * weights[0] if len(weights) == 1 else sparse.csr_array((weights, adjacency(self.study)))
        free_flow = values["free_flow"][:, 0] if "free_flow" in values else links.free_flow_time.to_numpy()
        kernel = (sparse.diags_array(1.0 - links.connector.to_numpy()) @ kernel).tocsr()
        return Congestion(free_flow, links.capacity.to_numpy(), coefficient, power, kernel)

    def markets(self) -> list[Market]:
        """One for each period, at the period's mean features."""
        return markets(self.routes, self.trips, self.values, period_features(self.study), self.congestion)

    def at_equilibrium(self, tolerance: float, near: np.ndarray | None = None) -> "State":
        """With link flow parameters that solve each period's equilibrium."""
        flows = [
            solve_equilibrium(market, tolerance, None if near is None else near[:, period])[0]
            for period, market in enumerate(self.markets())
        ]
        return replace(self, values=self.values | {"flow": np.column_stack(flows)})

    def loaded_flows(self) -> np.ndarray:
        """D f at the times of the link flow parameters, [link, period]. It conserves vehicles whatever the gap."""
        flows = zip(self.markets(), self.values["flow"].T, strict=True)
        return np.column_stack([market.load(market.shares(flow)) for market, flow in flows])

    def travel_times(self) -> np.ndarray:
        """At the link flow parameters, [link, period]."""
        return np.column_stack([self.congestion.time(flow) for flow in self.values["flow"].T])


def markets(
    routes: Routes, trips: np.ndarray, values: dict[str, np.ndarray], features: np.ndarray, congestion: Congestion
) -> list[Market]:
    theta = values["theta"]
    other = np.einsum("klp,kp->lp", features, theta[1:]) + values["link_effect"]
    columns = zip(trips.T.copy(), theta[0], other.T.copy(), strict=True)
    return [Market(routes, *column, congestion) for column in columns]
