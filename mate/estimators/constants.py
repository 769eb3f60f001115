"""Every statistical constant of the default estimator. docs/method.md has the equations in which they stand."""

from dataclasses import dataclass, fields, replace


@dataclass(frozen=True)
class Constants:
    """A name that ends in `_sd` is the centre of the prior on a standard deviation, in logs, which the data move."""

    # The reference traffic model.
    logit_scale: float = 30.0  # the utility of the mean trip's free-flow time
    queue_minutes: float = 30.0  # the mean wait in a queue that grows for an hour, at twice the capacity
    longest_delay: float = 12.0  # in free-flow times: about that of a queue which fills its link

    # How far the traffic model may be from its reference.
    level_sd: float = 0.3
    distance_decay_sd: float = 0.15
    zone_sd: float = 0.1  # of its trips out, of those in, and of both together
    pair_sd: float = 0.2
    capacity_sd: float = 0.1
    path_sd: float = 0.2
    logit_scale_sd: float = 0.8
    road_class_cost_sd: float = 0.1
    taste_sd: float = 1.0
    delay_curve_sd: float = 0.7
    free_flow_sd: float = 0.15

    # How far a link may be from the traffic model.
    trend_sd: float = 0.12
    discount_sd: float = 0.3
    same_kind_sd: float = 0.1
    similar_sd: float = 0.1
    same_road_sd: float = 0.1
    nearby_sd: float = 0.06
    tide_sd: float = 0.04
    sensor_sd: float = 0.06
    link_sd: float = 0.05
    usual_discount: float = 0.5  # of the way from the assignment to what such roads usually carry
    betweenness_minutes: float = 6.0  # in which the draw of one road for another falls by a factor of e

    own_period_share: float = 0.5  # of each standard deviation, for what is a single period's own
    hyperprior_shape: float = 1.0  # twice the shape of each variance's gamma prior; at 1, its root is half-normal
    floor_share: float = 0.6  # of a usual flow, added before the logarithm

    class_share_spread: float = 3.0  # on each standard deviation above, for the log ratio of two vehicle classes

    # Faulty sensors.
    fault_odds: float = 0.02
    odd_time_odds: float = 0.3  # of a time that its neighbours cannot tell, as at a signal, which is far more common
    fault_width: float = 1.0  # in logs

    # The loading that is reported.
    link_weight: float = 250.0  # of the links along a mean trip together, against the divergence of the path flows
    count_weight: float = 150.0  # of one count, likewise
    largest_link_effect: float = 0.9  # of the link's cost
    largest_count_effect: float = 6.0  # on bushes, in units of utility beyond that
    tolerated_conflict: float = 0.3  # of the counts' held-out errors: how far the loading may miss them

    def of_class_shares(self) -> "Constants":
        names = [field.name for field in fields(self) if field.name.endswith("_sd")]
        return replace(self, **{name: self.class_share_spread * getattr(self, name) for name in names})

    def prior_sd(self, component: str) -> float:
        """Components such as `nearby 0.1` and `nearby 0.5` share a constant."""
        return getattr(self, f"{component.split()[0]}_sd")
