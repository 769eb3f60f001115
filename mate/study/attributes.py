"""What is known of a link without any sensor, as numbers that a regressor can use."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mate.study import Study
from mate.study.junctions import turn_links


@dataclass(frozen=True, eq=False)
class RoadAttributes:
    road: np.ndarray  # [link, attribute]: size, speed, class and the study's link features
    classes: np.ndarray  # [link, facility type], 0 or 1
    middle: np.ndarray  # [link, 2], or [link, 0] without coordinates
    heading: np.ndarray  # likewise, a unit vector
    scale: dict[str, np.ndarray]  # by source, [link]: capacity and free-flow time, finite and positive
    time_at_median_speed: np.ndarray  # [link]: the time it would take if all links had one speed

    @classmethod
    def of(cls, study: Study) -> "RoadAttributes":
        links = study.links
        capacity = links.capacity.where(np.isfinite(links.capacity))
        capacity = capacity.fillna(capacity.median()).fillna(1.0)
        time = links.free_flow_time.clip(lower=1e-3 * (links.free_flow_time.mean() or 1.0))
        tail, head = study.junction_ends
        leads_on = ~turn_links(study)
        numbers = pd.DataFrame(
            {
                "capacity": capacity,
                "lanes": links.lanes,
                "speed": (links.length / time).round(3),
                "length": links.length,
                "time": time,
                "ways_in": np.bincount(head, leads_on, len(study.nodes))[tail],
                "ways_out": np.bincount(tail, leads_on, len(study.nodes))[head],
            }
        )
        if study.guessed_trips:
            width = len(study.nodes)
            numbers["one_way"] = ~np.isin(tail * width + head, head * width + tail)
        classes = pd.get_dummies(links.facility_type).to_numpy(float)
        road = np.column_stack([numbers.fillna(0.0), classes, links[list(study.link_features)]]).astype(float)
        places = study.nodes[["x_coord", "y_coord"]]
        places = places.fillna(places.mean()).to_numpy(float)[:, : 2 * places.notna().any().all()]
        step = places[head] - places[tail]
        heading = step / np.maximum(np.linalg.norm(step, axis=1, keepdims=True), 1e-300)
        time_at_median_speed = (links.length * (time / links.length.where(links.length > 0)).median()).fillna(time)
        scale = {"flow": capacity.to_numpy(), "travel_time": time.to_numpy()}
        return cls(road, classes, (places[head] + places[tail]) / 2, heading, scale, time_at_median_speed.to_numpy())

    @property
    def located(self) -> bool:
        return self.middle.shape[1] > 0

    @property
    def table(self) -> np.ndarray:
        return np.column_stack([self.road, self.middle, self.heading])
