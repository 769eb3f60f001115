import re
import shutil
from pathlib import Path

import pytest

from mate.paper.report import write_report
from mate.paper.verdicts import NO, PARTLY, UNTRACED, YES, Scorecard, agrees, holds, read_verdicts, similar

ROOT = Path(__file__).resolve().parents[2]
TEMPLATE = ROOT / "notebooks" / "report.md.jinja"
REPORT = ROOT / "reports" / "README.md"


@pytest.mark.parametrize(
    ("ours", "paper", "verdict"),
    [
        ([16.1, 19.9], [19.1, 24.9], YES),
        ([36.3, 46.1], [25, 44], PARTLY),
        ([7.3, 21.0], [23.7, 45.5], NO),
        ([32.8, 88.5], [27, 42], NO),
        (-43, -39, YES),
        (39, -39, NO),
        (float("nan"), 1, NO),
    ],
)
def test_a_figure_must_be_near_the_paper_s_from_either_side(ours, paper, verdict):
    assert agrees(ours, paper) == verdict


def test_a_claim_in_the_right_direction_but_far_weaker_holds_only_partly():
    assert holds(True, similar(3.2, 20)) == holds(True, similar(-3.4, -9.2)) == PARTLY
    assert (holds(True, similar(17, 20)), holds(False, similar(17, 20))) == (YES, NO)


def test_the_scorecard_counts_only_tests_and_gives_a_cause_only_for_a_miss():
    card = Scorecard()
    rows = [
        card.test("a", "1", "1", YES, "a cause", "mixed"),
        card.test("b", "1", "9", NO, topic="mixed"),
        card.test("c", "1", "9", NO, "a cause", "lost"),
        card.row("d", "", "", NO),
        card.row("e", "", ""),
    ]
    assert rows[:3] == [
        "| a | 1 | 1 | yes |  |",
        f"| b | 1 | 9 | {NO} | {UNTRACED} |",
        f"| c | 1 | 9 | {NO} | a cause |",
    ]
    assert (card.count, card.verdict("mixed"), card.verdict("lost")) == ({YES: 1, NO: 2}, PARTLY, NO)
    assert read_verdicts("\n".join(["## Part", *rows])) == {"Part: a": YES, "Part: b": NO, "Part: c": NO, "Part: d": NO}


def test_a_second_data_set_adds_its_result_and_verdict_but_is_counted_apart():
    card = Scorecard()

    def rows(error):
        return card.test("a", "1", str(error), agrees(error, 1), "a cause", "topic") + "\n"

    table = card.side_by_side(rows, 1, 9)
    assert table == f"| a | 1 | 1 | yes | 9 | {NO} | a cause |"
    assert (card.count, card.count_beside, card.verdict("topic")) == ({YES: 1}, {NO: 1}, YES)
    assert read_verdicts(f"## Part\n{table}") == {"Part: a": f"yes and {NO}"}


def test_every_difference_in_section_5_has_a_cause():
    section = REPORT.read_text("utf-8").partition("## Sections 5.1")[2].partition("## Section 6")[0]
    assert NO in section and UNTRACED.lower() not in section.lower()


def test_the_summary_follows_the_metrics(tmp_path):
    def summary_line():
        write_report(TEMPLATE, tmp_path)
        lines = (tmp_path / "README.md").read_text("utf-8").splitlines()
        return next(line for line in lines if "the model is a logit assignment" in line)

    shutil.copytree(REPORT.parent, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("figures"))
    assert summary_line().startswith("- **Reproduces")
    (tmp_path / "toy" / "metrics.json").write_text(
        '{"assignment": {"flow_error": 1}, "equilibrium": {"flow_error": 1}}'
    )
    assert summary_line().startswith("- **Does not reproduce")


def test_every_file_that_the_report_links_to_exists():
    links = re.findall(r"\]\(([^)#]+)", REPORT.read_text("utf-8"))
    assert links and not [link for link in links if not (REPORT.parent / link).is_file()]
