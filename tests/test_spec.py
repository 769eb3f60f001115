import pytest
from networks import toy

import mate
from mate.__main__ import main


@pytest.mark.parametrize(
    "change", [{"epochs": -1}, {"robust": False}, {"demand": "matrix"}, {"learn": ["thta"]}, {"learning_rate": "1e-5"}]
)
def test_a_bad_setting_is_named(change):
    with pytest.raises(mate.MateError, match="Use"):
        mate.Spec.paper(**change)


@pytest.mark.parametrize(("given", "meant"), [("false", False), ("False", False), (0, False), ("yes", True)])
def test_a_switch_means_what_it_says(given, meant):
    assert mate.Spec(correction=given).correction is meant


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"round_gradients": "maybe"}, "round_gradients is 'maybe'. Use True or False"),
        ({"performance": "BPR"}, "Use one of .*conical"),
        ({"performance": abs}, "or a mate.DelayFunction"),
        ({"performance": mate.DelayFunction(lambda x, theta: theta * x, theta=1)}, "'theta' already"),
        ({"performance": "conical", "learn": ["knee"]}, "Use some of .*steepness"),
        ({"performance": "conical", "start": {"curve": 2}}, "Use the names in conical"),
        ({"performance": "davidson", "start": {"knee": 1}}, "from 0 to 0.98"),
    ],
)
def test_a_bad_switch_or_curve_is_refused_with_the_remedy(change, message):
    with pytest.raises(mate.MateError, match=message):
        mate.Spec.paper(**change)


def test_a_preset_may_be_given_by_name(monkeypatch):
    def stop(study, spec):
        raise InterruptedError(spec)

    monkeypatch.setattr("mate.api.verbs.prepare_estimator", stop)
    for name, spec in {"paper": mate.Spec.paper(), "default": mate.Spec()}.items():
        with pytest.raises(InterruptedError) as stopped:
            mate.fit(toy(), name)
        assert stopped.value.args == (spec,)
    for wrong, message in [("papr", "Use 'default' or 'paper'"), ({"epochs": 2}, "Expected a Spec")]:
        with pytest.raises(mate.MateError, match=message):
            mate.fit(toy(), wrong)


def test_the_command_line_chooses_a_curve(monkeypatch):
    def stop(study, out, spec, **_):
        specs.append(spec)
        raise KeyboardInterrupt

    specs = []
    monkeypatch.setattr(mate, "read_study", lambda *_, **__: None)
    monkeypatch.setattr(mate, "estimate", stop)
    monkeypatch.setattr("gc.set_threshold", lambda _: None)
    main(["estimate", "city", "--out", "results", "--preset", "paper", "--performance", "conical"])
    assert specs == [mate.Spec.paper(performance="conical")]
