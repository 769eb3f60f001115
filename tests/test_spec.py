import pytest

import mate


@pytest.mark.parametrize(
    "change", [{"epochs": -1}, {"robust": False}, {"demand": "matrix"}, {"learn": ["thta"]}, {"learning_rate": "1e-5"}]
)
def test_a_bad_setting_is_named(change):
    with pytest.raises(mate.MateError, match="Use"):
        mate.Spec.paper(**change)
