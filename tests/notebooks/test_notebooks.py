import json
import re
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def pictures(notebook):
    return [output.data["image/png"] for output in outputs(notebook) if "image/png" in output.get("data", {})]


def this_interpreter(folder):
    """A kernel manager that ignores whichever kernels the user has installed."""
    (folder / "here").mkdir()
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": "here", "language": "python"}
    (folder / "here" / "kernel.json").write_text(json.dumps(spec))
    specs = KernelSpecManager(kernel_dirs=[str(folder)])
    return AsyncKernelManager(kernel_name="here", kernel_spec_manager=specs)


@each_notebook
def test_runs_top_to_bottom(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(path, as_version=4)
    stored = len(pictures(notebook))
    client = NotebookClient(notebook, km=this_interpreter(tmp_path), timeout=600, startup_timeout=300)
    client.execute(cwd=str(tmp_path), cleanup_kc=True)
    assert not [output.text for output in outputs(notebook) if "Warning" in output.get("text", "")]
    assert len(pictures(notebook)) == stored


@each_notebook
def test_reads_well_without_being_run(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert "assert " in notebook.cells[-1].source
    assert 0 < max(map(len, pictures(notebook))) < 100_000
    assert "widgets" not in notebook.metadata
    assert not [o for o in outputs(notebook) if o.output_type == "error" or o.get("name") == "stderr"]
    assert not [cell.source for cell in cells if re.search(r"\._[a-z]", cell.source)]
    for link in re.findall(r"\]\((\.\./[^)#]+)", "\n".join(cell.source for cell in notebook.cells)):
        assert (path.parent / link).exists()


def test_the_manual_lists_every_notebook():
    page = (ROOT / "docs" / "notebooks.md").read_text(encoding="utf-8")
    listed = re.findall(r"\.\./notebooks/([\w-]+\.ipynb)", page)
    assert listed
    assert sorted(listed) == [path.name for path in NOTEBOOKS]
