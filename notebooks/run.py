"""Execute the notebooks and store their outputs: ``python notebooks/run.py [NOTEBOOK ...]``."""

from __future__ import annotations

import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path: Path) -> nbformat.NotebookNode:
    """Return the notebook, run in an empty folder, without progress bars or timings."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        NotebookClient(notebook, timeout=300, record_timing=False).execute(cwd=folder, env=env)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not _is_progress(output)]
    return notebook


def _is_progress(output: nbformat.NotebookNode) -> bool:
    return output.get("name") == "stderr" and "\r" in output.text and "\n" not in output.text


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        nbformat.write(execute(path), path)
        print(f"Ran {path.name}")
