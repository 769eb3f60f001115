"""Keeps a notebook's bytes when it was only read.

On opening a notebook, JupyterLab writes the kernel's name and Python's version into its metadata, and autosave stores
them. DVC would then take the notebook for changed. `make setup` copies this file to where Jupyter looks for it.
"""

import warnings
from copy import deepcopy
from pathlib import Path
from typing import Any

import nbformat

OF_VIEW = ("collapsed", "scrolled", "jupyter", "jp-MarkdownHeadingCollapsed", "trusted")


def substance(notebook: dict[str, Any]) -> dict[str, Any]:
    """Without what reading changes: the kernel's description, and which cells are folded or scrolled."""
    notebook = deepcopy(notebook)
    notebook["metadata"].pop("language_info", None)
    notebook["metadata"].get("kernelspec", {}).pop("display_name", None)
    for cell in notebook["cells"]:
        cell["metadata"] = {key: value for key, value in cell["metadata"].items() if key not in OF_VIEW}
    return notebook


def keep_if_only_read(model: dict[str, Any], path: str, contents_manager: Any) -> None:
    file = Path(contents_manager.root_dir, path)
    if model.get("type") != "notebook" or not file.is_file():
        return
    stored = nbformat.read(file, 4)
    if substance(stored) == substance(model["content"]):
        model["content"] = stored


warnings.filterwarnings("ignore", "Overriding existing pre_save_hook")  # Jupyter says so of the first one too
c.ContentsManager.pre_save_hook = keep_if_only_read  # noqa: F821
