"""Executing a notebook so that equal results give equal bytes."""

import os
import re
from pathlib import Path

import nbformat
import papermill
import yaml

from mate.errors import MateError
from mate.io.atomic import OutputFolder, replacing

CHECKED = "nbval-check-output"
RELATIVE_LINK = re.compile(r"(?<=\]\()(?!/)[\w%./-]*[./][\w%-]*(?=[#) ])")  # a dot or slash tells it from a formula


def run_notebook(notebook: Path, report: Path, params: Path) -> None:
    """Write `report`/notebook.ipynb, given the section of `params` that is named like the folder."""
    sections = yaml.safe_load(params.read_text("utf-8"))
    if report.name not in sections:
        raise MateError(f"{params} has no section {report.name!r}, only {', '.join(sections)}.")
    parameters = {**sections[report.name], "report": report.as_posix()}
    folder = OutputFolder(report)
    folder.check(["notebook.ipynb"])
    executed = _execute(notebook, parameters)
    for cell in executed.cells:
        if cell.cell_type == "markdown":
            cell.source = moved_links(cell.source, notebook.parent, report)
    folder.write("notebook.ipynb", _as_bytes(executed))


def moved_links(markdown: str, old: Path, new: Path) -> str:
    """Text written in the folder `old`, with relative links that reach the same files from `new`."""
    return RELATIVE_LINK.sub(lambda link: Path(os.path.relpath(old / link[0], new)).as_posix(), markdown)


def record_checks(notebook: Path) -> None:
    """Run a notebook with its defaults, and store in it only the outputs that nbval compares."""
    executed = _execute(notebook.resolve(), {}, str(notebook.resolve().parent))  # in its own folder, as nbval does
    for cell in executed.cells:
        if cell.cell_type == "code" and CHECKED not in cell.metadata.get("tags", []):
            cell.outputs, cell.execution_count = [], None
    with replacing(notebook.resolve()) as copy:
        copy.write_bytes(_as_bytes(executed))


def _execute(notebook: Path, parameters: dict, cwd: str | None = None) -> nbformat.NotebookNode:
    try:
        return papermill.execute_notebook(
            notebook,
            None,
            parameters,
            cwd=cwd,
            progress_bar=False,
            request_save_on_cell_execute=False,
            extra_arguments=["--log-level=CRITICAL"],
        )
    except papermill.PapermillExecutionError as error:
        raise MateError(f"{notebook} stopped in cell {error.exec_count} with {error.ename}: {error.evalue}") from error


def _as_bytes(notebook: nbformat.NotebookNode) -> bytes:
    return (nbformat.writes(without_noise(notebook)) + "\n").encode()


def without_noise(notebook: nbformat.NotebookNode) -> nbformat.NotebookNode:
    """Drop times, versions, random ids and logs, and join printed text however the kernel split it."""
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
        if cell.cell_type != "code":
            continue
        outputs: list[nbformat.NotebookNode] = []
        for output in cell.outputs:
            if output.get("name") == "stdout" and outputs and outputs[-1].get("name") == "stdout":
                outputs[-1].text += output.text
            elif output.get("name") != "stderr":
                outputs.append(output)
        cell.outputs = outputs
    return notebook
