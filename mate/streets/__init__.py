"""From a bare street network to a study: count points matched to links, and zones where there are none."""
