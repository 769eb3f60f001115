import shutil
from pathlib import Path

import nbformat
import pytest
from jupyter_server.services.contents.filemanager import FileContentsManager
from traitlets.config import PyFileConfigLoader

ROOT = Path(__file__).parents[1]
EXECUTED = ROOT / "reports" / "toy" / "notebook.ipynb"


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("JUPYTER_DATA_DIR", str(tmp_path / "jupyter"))  # where it keeps which notebooks it trusts
    shutil.copy(EXECUTED, tmp_path)
    config = PyFileConfigLoader(str(ROOT / ".jupyter" / "jupyter_server_config.py")).load_config()
    return FileContentsManager(root_dir=str(tmp_path), config=config)


def opened(server):
    """As JupyterLab holds it once the kernel has started and a heading is folded."""
    model = server.get(EXECUTED.name)
    model["content"].metadata.kernelspec.display_name = "Python 3 (ipykernel)"
    model["content"].metadata.language_info.version = "3.11.7"
    model["content"].cells[0].metadata["jp-MarkdownHeadingCollapsed"] = True
    return model


def test_saving_a_notebook_that_was_only_read_keeps_its_bytes(server, tmp_path):
    server.save(opened(server), EXECUTED.name)
    assert (tmp_path / EXECUTED.name).read_bytes() == EXECUTED.read_bytes()


@pytest.mark.parametrize("edit", [{"source": "Mine."}, {"metadata": {"slideshow": {"slide_type": "skip"}}}])
def test_an_edit_is_saved(server, tmp_path, edit):
    model = opened(server)
    model["content"].cells[0].update(edit)
    server.save(model, EXECUTED.name)
    assert edit.items() <= nbformat.read(tmp_path / EXECUTED.name, 4).cells[0].items()
