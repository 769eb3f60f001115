"""Knowing a column by its header, and what becomes of the columns that no rule knows."""

import re

from mate.io.network.centrelines import LEVELS, PEOPLE
from mate.io.plan.cells import holds
from mate.io.plan.draft import RENAMED, Draft
from mate.io.plan.entries import FEATURE, IGNORED, LABEL, LIKELY_NAME, PLAN_FILE, WRITTEN_PLAN, Column
from mate.io.plan.keys import YEAR, describes_counting, read_header
from mate.io.plan.layouts import LAYOUTS, LIKELY, MEASURES, STANDARD, SURE, Meaning
from mate.io.report import listing
from mate.io.vocabulary import WORDS, is_one_of, mentions, names_only

REASONS = {STANDARD: "", SURE: "a known name", LIKELY: LIKELY_NAME}
MEASUREMENTS = "it holds measurements"
UNKNOWN_NUMBERS = "its numbers are neither a reading nor a known feature"


def decide_by_names(draft: Draft) -> None:
    """Of two headers for one column, the surer is read."""
    names = _with_names_together(draft)
    present = {*names.values(), *draft.meanings}
    offers = [(offer, column) for column in draft.undecided if (offer := _offer(draft, names[column.header]))]
    for meaning, column in sorted(offers, key=lambda pair: pair[0]):
        about = draft.layout.columns[meaning.column]
        keys = {"direction": meaning.side} if meaning.side else {}
        rivals = [other for other in draft.meaning(meaning.column) if other.keys == keys or draft.kind != "links"]
        # Two columns with the very same name are an error, and no choice.
        is_twin = names[column.header] == meaning.column and not any(other.line for other in rivals)
        if rivals and not about.get("many") and not is_twin:
            continue
        if meaning.tier == LIKELY and present & set(about.get("unless", "").split()):
            continue
        if (meaning.tier != STANDARD or about.get("strict")) and not holds(draft, column, about, meaning.unit):
            continue
        column.decide(meaning.column, column.reason or REASONS[meaning.tier], meaning.unit, keys)
        if meaning.tier != LIKELY:
            present.add(meaning.column)
    for column in draft.columns:
        in_header = draft.layout.meaning(column.name) if column.line and not column.unit else None
        if in_header and in_header.column == column.meaning:
            column.unit = in_header.unit


def _with_names_together(draft: Draft) -> dict[str, str]:
    """The name of each header, where short ones such as `O` and `D` mean something side by side."""
    names = {column.header: column.name for column in draft.undecided}
    if not draft.options.infers:
        return names
    for short, full in draft.layout.together.items():
        longer = dict(zip(short.split(), full.split(), strict=True))
        present = {*names.values(), *draft.meanings}
        if set(longer) <= present - set(draft.features) and present.isdisjoint(set(longer.values()) - set(longer)):
            names = {header: longer.get(name, name) for header, name in names.items()}
    for column in draft.undecided if "link_type_name" in names.values() else ():
        if column.name == "facility_type" and not holds(draft, column, {"holds": "words"}):
            column.decide(IGNORED, "link_type_name has the same in words")
    return names


def _offer(draft: Draft, name: str) -> Meaning | None:
    meaning = draft.layout.meaning(name)
    if meaning is None or (meaning.side and draft.kind != "links"):
        return None
    if not draft.layout.is_standard(name):
        is_asked_as_feature = name in draft.features and name != meaning.column
        if is_asked_as_feature or not draft.options.infers:
            return None
    return meaning._replace(rank=-1) if name == meaning.column else meaning


def decide_the_rest(draft: Draft, is_counted_too: bool) -> None:
    """As labels, as features or not at all. A table of links `is_counted_too` if it is also read as observations."""
    for column in draft.undecided:
        column.decide(*_fate(draft, column))
    _tell(draft, is_counted_too)


def _fate(draft: Draft, column: Column) -> tuple[str, str]:
    layout = draft.layout
    name = column.name
    infers = draft.options.infers
    if name in draft.features and layout.has_features and name not in MEASURES:
        return FEATURE, "the utility table names it"
    if infers and _is_measurement(draft, name):
        return IGNORED, MEASUREMENTS
    for words, message in layout.not_applied.items() if infers else ():
        if mentions(name, words):
            draft.notice(f"{message}, so {name} is not used")
            return IGNORED, message
    if draft.has_centrelines:  # the other numbers of a city's layer are address ranges, postcodes and the like
        is_read = is_one_of(name, *layout.labels.split(), *LEVELS) or names_only(name, PEOPLE)
        return LABEL if is_read else IGNORED, ""
    is_label = is_one_of(name, *layout.labels.split())
    names_links = draft.has("link_id", "from_node_id", "ib_link_id", "mvmt_id")
    may_be_feature = layout.has_features and not layout.is_bookkeeping(name, infers) and draft.has_numbers(column)
    if is_label and (draft.kind != "links" or not may_be_feature) and (infers or not may_be_feature):
        return LABEL, ""
    if not may_be_feature:
        return IGNORED, ""
    if draft.kind != "observations" or not infers or column.reason == RENAMED:
        return FEATURE, column.reason
    if mentions(name, "duration"):
        remedy = f"If it is the length of each count, give it the meaning count_minutes and a unit in {PLAN_FILE}."
        draft.notice(f"{column.header} is not applied, since its unit is not known", remedy)
    # Other numbers beside counts mostly describe the counts, and as features would give held-out ones away.
    is_condition = mentions(name, WORDS["conditions"])
    is_users_own = draft.is_plain() and not _is_about_counts(column)
    return (FEATURE, "") if names_links and (is_condition or is_users_own) else (IGNORED, UNKNOWN_NUMBERS)


def _is_about_counts(column: Column) -> bool:
    """As `trucks` and `data_quality` are. A word of another subject, as in `air_quality`, makes it the user's own."""
    if mentions(column.name, WORDS["other_subjects"]):
        return False
    return describes_counting(column.name) or bool(read_header(column.header))


def _is_measurement(draft: Draft, name: str) -> bool:
    """A count, time or speed that is not read as one."""
    observed = LAYOUTS["observations"]
    meaning = observed.meaning(name) or observed.meaning(re.sub(YEAR, "", name))
    if meaning is None or draft.kind not in ("links", "observations"):
        return False
    if meaning.tier == LIKELY and meaning.unit != "day" and not name[-1].isdigit():
        return False
    return meaning.column == "flow" or name in MEASURES or (draft.kind != "links" and meaning.column in MEASURES)


def _tell(draft: Draft, is_counted_too: bool) -> None:
    """Of the guesses among these decisions."""
    guessed = [column for column in draft.columns if not column.line]
    file = draft.file.name
    remedy = f"If that is wrong, correct it in {WRITTEN_PLAN}."
    likely = [column for column in guessed if column.reason == LIKELY_NAME and not column.keys]
    message = f"columns are read by their likely meaning: {listing(f'{one.header} as {one.meaning}' for one in likely)}"
    if any(column.unit != "day" and column.meaning != "sensor_id" for column in likely):
        draft.notice(message, remedy)
    elif likely:
        draft.report.routine("names of columns", file, message, remedy)
    measured = [column.name for column in guessed if column.reason == MEASUREMENTS]
    if measured and not is_counted_too:
        how = f"Put measurements in the observations, or read them here with files=observations={file}."
        message = f"columns that hold measurements are not used: {listing(measured)}"
        draft.notice(message, how if draft.kind == "links" else remedy)
    if draft.kind != "observations":
        return
    if features := [column.header for column in guessed if (column.meaning, column.reason) == (FEATURE, "")]:
        draft.notice(f"these columns are taken as features of route choice: {listing(features)}", remedy)
    if unknown := [column.header for column in guessed if column.reason == UNKNOWN_NUMBERS]:
        message = f"other columns of numbers are not used: {listing(unknown)}"
        how = f"Name one in utility.csv to make it a feature, or give its meaning in {PLAN_FILE}."
        draft.report.routine("other columns", file, message, how)
