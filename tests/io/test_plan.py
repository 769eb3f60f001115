"""The plan: how it is shown, written, edited and obeyed; and the order of notices."""

import shutil

import pandas as pd
import pytest
from crossroads import NORTH, WEST, counted, write
from village import assert_same, errors, notices, read

from mate.__main__ import main
from mate.errors import MateWarning, StudyError
from mate.io.folder import read_study

COUNTS = "link_id,period,flow\n45,8,500\n15,8,300\n"


def written(folder, *flags):
    main(["check", str(folder), "--write-plan", *flags])
    return (folder / "mate-plan.txt").read_text("utf-8")


def edit(folder, changes):
    text = (folder / "mate-plan.txt").read_text("utf-8")
    for old, new in changes.items():
        assert old in text, text
        text = text.replace(old, new)
    (folder / "mate-plan.txt").write_text(text, "utf-8-sig", newline="\r\n")  # as Notepad may save it


def test_a_written_plan_is_the_remedy_for_a_file_that_was_not_foreseen(tmp_path):
    rows = f"{WEST},2,A,100,10,x\n{NORTH},3,A,200,20,x\n{NORTH},3,R,7,,x\n"
    write(tmp_path, counts=f'Länge,Breite,Ri.,Art,"Kfz = leicht","Kfz ""schwer"" #",\n{rows}')
    assert "counts.csv: it is not read, though it may hold observations (missing columns" in notices(read(tmp_path))
    written(tmp_path)
    changes = {
        "counts.csv = ignored": "counts.csv = observations",
        "Länge = ignored": "Länge = longitude",
        "Breite = ignored": "Breite = latitude",
        "Ri. = ignored": "Ri. = direction_code\n 2 -> EB\n 3->SB\n",
        "Art = ignored": "Art = ignored\n R -> drop\n",
        '"Kfz = leicht" = ignored': '"Kfz = leicht" = flow class=light unit=day',
        '"Kfz ""schwer"" #" = ignored': '"Kfz ""schwer"" #" = flow class=heavy unit=day',
    }
    edit(tmp_path, changes)
    study = read(tmp_path)
    assert (counted(study), study.period_hours) == ({"45": 110, "15": 220}, 24)
    assert "rows whose Art is R are left out: line 4" in notices(study)


def test_a_plan_is_written_after_an_error_and_never_over_a_file(tmp_path, capsys):
    write(tmp_path, observations="link_id,AM,PM\n45,500,600\n")
    assert "AM = ignored" in written(tmp_path) and "missing columns" in capsys.readouterr().err
    edit(tmp_path, {"AM = ignored": "AM = flow period=am", "PM = ignored": "PM = flow period=pm"})
    edited = (tmp_path / "mate-plan.txt").read_bytes()
    assert main(["check", str(tmp_path), "--write-plan"]) == 2 and "is left as it is" in capsys.readouterr().err
    assert (tmp_path / "mate-plan.txt").read_bytes() == edited
    assert counted(read(tmp_path), "period") == {("45", "am"): 500, ("45", "pm"): 600}


def test_options_become_entries_and_keywords_override_them(tmp_path):
    write(tmp_path, tubes="link_id,period,n,m\n45,8,500,1\n45,9,400,2\n", other=COUNTS)
    text = written(tmp_path, "--files", "observations=tubes.csv", "--rename", "n=flow,m=crowd", "--hours", "9")
    assert "option hours = 9" in text and "file tubes.csv = observations" in text and "m = feature name=crowd" in text
    assert (counted(read(tmp_path)), read(tmp_path).sample_features) == ({"45": 400}, ("crowd",))
    assert counted(read(tmp_path, hours=8, rename="n=,m=flow")) == {"45": 1}
    assert counted(read(tmp_path, hours=8, files="observations=other.csv")) == {"45": 500, "15": 300}


def test_runs_of_columns_take_one_line(tmp_path):
    quarters = pd.DataFrame([{"link_id": 45} | {f"V{number:02}": number + 1 for number in range(96)}])
    matrix = "zone,1,2,3,4\n1,0,5,6,7\n2,1,0,1,1\n3,1,1,0,1\n4,1,1,1,0\n"
    before = read(write(tmp_path, observations=quarters.to_csv(index=False), demand=matrix))
    text = written(tmp_path)
    assert "V00 .. V95 = flow time=0:00 minutes=15" in text and "1 .. 4 = volume destination=*" in text
    assert_same(read(tmp_path), before)


def test_a_plan_may_name_only_what_was_wrong(tmp_path):
    plan = (
        "file survey.csv = observations header=none\ncolumn 1 = link_id\ncolumn 2 = flow\nfile demand.csv = ignored\n"
    )
    study = read(write(tmp_path, survey="45,500\n15,300\n", demand="rubbish\n", plan=plan))
    assert counted(study) == {"45": 500, "15": 300} and study.guessed_trips


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ("flow = flwo", "line 2: a column of the observations cannot mean flwo. Did you mean flow?"),
        ("flow = flow unit=furlong", "line 2: flow cannot have the unit furlong. Use one of count, hour, day."),
        ("flow = flow klass=bus", "line 2: there is no key klass. Did you mean class?"),
        ("flow = flow time=late", "line 2: time cannot be late"),
        ("flow = flow class", "line 2: 'class' is not understood"),
        ("period = period lane=1", "line 2: period is no measurement"),
        ("flows = flow", "line 2: observations.csv has no column flows. Remove the line, or correct it. Did you mean"),
        ("flow = flow\nperiod = flow", "both read as flow"),
        ("flow = flow\nflow = speed", "line 3: line 2 names flow too"),
        ('"flow = flow', "line 2: a quote is not closed"),
        ("flow", "line 2: it is not understood"),
        ("5 -> S", "line 2: it belongs to no file or column"),
        ("file trips.csv = demand", "line 2: the folder has no file trips.csv"),
        ("file link.csv = roads", "line 2: there is no role roads"),
        ("option hour = 8", "line 2: there is no option hour. Did you mean hours?"),
        ("option hours = 25", "line 2: hours cannot be '25'. Give the hours to keep"),
    ],
)
def test_wrong_entries(tmp_path, entry, said):
    found = errors(write(tmp_path, observations=COUNTS, plan=f"file observations.csv = observations\n{entry}\n"))
    assert found.startswith("mate-plan.txt: line ") and said in found


def test_the_lines_under_a_wrong_file_line_are_not_blamed(tmp_path):
    plan = "file link.csv = links\nfile observations.csv = counts\nflow = flow\noption hours = 25\n"
    first, second = errors(write(tmp_path, observations=COUNTS, plan=plan)).splitlines()
    assert "line 2: there is no role counts" in first and "line 4: hours cannot be" in second


def test_the_plan_names_files_before_the_config_does(tmp_path):
    config = "crs,length_unit,files\n4326,km,observations=tubes.csv\n"
    write(tmp_path, config=config, tubes="link_id,flow\n45,7\n", loops=COUNTS)
    assert counted(read(tmp_path)) == {"45": 7}
    write(tmp_path, config=config, plan="file loops.csv = observations\n")
    assert counted(read(tmp_path)) == {"45": 500, "15": 300}
    assert "there is no table counts" in errors(tmp_path, files="counts=tubes.csv")


@pytest.mark.parametrize(("typo", "said"), [("12O", "line 4 ('12O')"), ("1,200", "line 4 has 4 cells")])
def test_a_file_that_is_recognised_is_refused_by_line(tmp_path, typo, said):
    assert said in errors(write(tmp_path, counts=f"{COUNTS}25,8,{typo}\n"))


def test_a_file_of_another_network_is_not_recognised(tmp_path):
    study = read(write(tmp_path, counts="link_id,flow\nX,1\nY,2\n45,3\n"))
    assert study.observations.empty and "most of its ids are not the network's" in notices(study)


def test_losses_come_first_and_routine_defaults_in_one_line(tmp_path, capsys):
    write(tmp_path, counts="link_id,flow,is_valid\n45,500,1\n15,9,0\n")
    pd.read_csv(tmp_path / "link.csv").drop(columns=["capacity", "lanes"]).to_csv(tmp_path / "link.csv", index=False)
    with pytest.warns(MateWarning) as caught:
        read_study(tmp_path)
    first, *_, last = (str(warning.message) for warning in caught)
    assert "marks as failed are left out" in first
    assert "routine choices were made about which file is which, lengths, lanes, capacity" in last and "\n" not in last
    main(["check", str(tmp_path)])
    assert capsys.readouterr().err.count("capacity is blank or zero") == 1


@pytest.mark.slow
def test_the_command_prints_each_notice_once_and_the_report_has_the_detail(tmp_path, capsys):
    folder = write(tmp_path / "study", counts="link_id,flow,is_valid\n45,500,1\n52,400,1\n15,9,0\n")
    assert main(["estimate", str(folder), "--out", str(tmp_path / "out"), "--folds", "0"]) == 0
    printed = " ".join("".join(capsys.readouterr()).split())
    assert printed.count("marks as failed") == printed.count("routine choices") == 1
    summary, report = ((tmp_path / "out" / name).read_text("utf-8") for name in ("summary.txt", "report.html"))
    assert "marks as failed" in summary and "measured on the map" not in summary and "measured on the map" in report


@pytest.mark.long
def test_the_written_plan_of_each_public_case_changes_nothing(public_data, tmp_path):
    for case in sorted((public_data.parent / "cases").glob("*/expect.json")):
        folder = shutil.copytree(case.parent, tmp_path / case.parent.name)
        try:
            before = read(folder)
        except StudyError:
            continue
        written(folder)
        after = read(folder)
        assert_same(after, before)
        pd.testing.assert_frame_equal(after.totals, before.totals)
        assert (after.periods, after.period_hours, after.speed_unit) == (
            before.periods,
            before.period_hours,
            before.speed_unit,
        )
