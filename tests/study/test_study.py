import pytest

import mate


def test_without_hides_both_sources(city_fit):
    study = city_fit.study
    link = study.observations.dropna().link.iloc[0]
    hidden = study.without([study.links.link_id[link]]).observations
    assert hidden[hidden.link == link][["flow", "travel_time"]].isna().all().all()
    assert hidden[hidden.link != link].equals(study.observations[hidden.link != link])
    with pytest.raises(mate.MateError, match="Unknown link ids: nowhere"):
        study.without(["nowhere"])
