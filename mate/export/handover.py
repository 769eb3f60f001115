"""A fit as the input of another tool, in a folder that is written whole or not at all."""

from pathlib import Path

from mate.errors import MateError
from mate.estimators.result import Result
from mate.export.gmns import write_gmns
from mate.export.results import RECORD, write_credit
from mate.export.sumo import write_sumo
from mate.io.atomic import OutputFolder
from mate.io.formats.osm import is_street_map
from mate.io.plan.inventory import table_files
from mate.io.plan.sources import SUFFIXES, suffix_of

WRITERS = {"gmns": write_gmns, "sumo": write_sumo}
TABLE_SUFFIXES = {*SUFFIXES, ".tntp"} - {".txt"}  # that one is more often a note


def write_for_tool(fit: Result, folder: str | Path, form: str) -> None:
    """Write the network and its estimated traffic in one of the forms of `WRITERS`."""
    if not isinstance(form, str) or form.lower() not in WRITERS:
        raise MateError(f"A fit cannot be exported as {form!r}. Choose {' or '.join(WRITERS)}.")
    form = form.lower()
    destination = OutputFolder(Path(folder), form, RECORD)
    destination.check([])
    _refuse_a_study(destination)
    with destination.staged(remove_earlier=True) as scratch:
        WRITERS[form](fit, scratch)
        write_credit(scratch, fit.study)


def _refuse_a_study(destination: OutputFolder) -> None:
    """A study's files may have any name, and exported tables would be read in their place."""
    folder = destination.path
    if not folder.is_dir() or (folder / RECORD).exists():
        return
    tables = [path for path in sorted(folder.iterdir()) if suffix_of(path) in TABLE_SUFFIXES or is_street_map(path)]
    if found := [*table_files(folder, "links"), *tables]:
        raise MateError(
            f"{folder} holds a study or other tables ({found[0].name}), with which the export would mix. "
            f"Choose another folder, such as {folder / destination.kind}."
        )
