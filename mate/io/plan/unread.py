"""The files of a folder that are not read."""

from mate.io.plan.entries import IGNORED, WRITTEN_PLAN, FilePlan
from mate.io.plan.layouts import LAYOUTS, TRIPS
from mate.io.plan.roles import Roles
from mate.io.plan.sources import Part, is_sidecar, suffix_of
from mate.io.vocabulary import VOCABULARY, key_of, mentions

NOT_APPLIED = {key_of(name): text for names, text in VOCABULARY["not_applied"].items() for name in names.split()}


def account_for_the_rest(roles: Roles) -> None:
    """Enter every file that is not read, with a notice if it looks as if it matters."""
    for part in roles.unread():
        file = FilePlan(str(part), reason=roles.doubts.get(str(part), ""))
        roles.plan.files.append(file)
        if unapplied := NOT_APPLIED.get(key_of(part.title)):
            roles.report.notice(file.name, f"it is not read, and its {unapplied}")
        elif roles.doubts.get(file.name) != "":
            _warn_if_it_holds_data(roles, part, file)
    listed = {part.path.name for part in roles.inventory.parts} | {file.name for file in roles.plan.files}
    for path in (path for path in roles.inventory.paths if path.name not in listed):
        name = path.name + "/" * path.is_dir()
        roles.plan.files.append(FilePlan(name, reason="part of a shapefile" if is_sidecar(path) else ""))
        if not is_sidecar(path) and mentions(name, LAYOUTS["observations"].hints):
            roles.report.loss(name, "it is not read, though it may hold observations", "Save them as CSV.")
    roles.plan.files += [file for file in roles.settings.files if file.role == IGNORED]


def _warn_if_it_holds_data(roles: Roles, part: Part, file: FilePlan) -> None:
    is_counted = any(other.role == "observations" for other in roles.plan.files)
    is_small = part.is_small and suffix_of(part.path) != ".tntp"
    for kind in (kind for kind in ("observations", *TRIPS) if kind not in roles.given):
        goes_by_name = kind != "generation" and (not is_small or (kind == "observations" and not is_counted))
        hints = LAYOUTS[kind].hints if goes_by_name else "count" * (kind == "observations")
        if mentions(part.title, hints) or (is_small and roles.fitting(kind, part)):
            draft = roles.drafts.if_sound(kind, part) if is_small else None
            file.columns = draft.columns if draft else []  # for the user to correct in the written plan
            if draft and draft.lacking():
                file.reason = f"missing columns: {'; '.join(draft.lacking())}"
            why = f" ({file.reason})" if file.reason else ""
            remedy = f"To read it, name every file of that table with the files option, as in {kind}={part}"
            message = f"it is not read, though it may hold {kind}{why}"
            return roles.report.loss(file.name, message, f"{remedy}, or in {WRITTEN_PLAN}.")
    if file.reason:
        remedy = f"Correct it, or have it ignored in {WRITTEN_PLAN}."
        roles.report.notice(file.name, f"it is not read, since {file.reason}", remedy)
