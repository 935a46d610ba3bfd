"""The notebooks run, and are stored with clean outputs. Their own asserts check their claims."""

import re
import runpy
from pathlib import Path

import nbformat
import pytest

FOLDER = Path(__file__).resolve().parents[2] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def require_clean_outputs(notebook):
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        text = output.get("text") or output.get("data", {}).get("text/plain", "")
        assert output.output_type != "error" and output.get("name") != "stderr", text
        assert not re.search(r"\r|\.py\b|(?<!\w)/\w+/|[A-Z]:\\| at 0x", text), text


def require_refusals_as_told(notebook):
    """Each refusal must be the one that the prose announces, and each cure must work."""
    printed = "".join(o.get("text", "") for c in notebook.cells for o in c.get("outputs", []))
    errors = "Excitation", "NoiseBound", "Infeasible", "Infeasible", "Solver"
    expected = [word for error in errors for word in (f"{error}Error", "Certified")]
    del expected[5]  # the cure for a weak input is shown as a plot
    assert re.findall(r"^(\w+Error|Certified)", printed, re.MULTILINE) == expected


def test_all_are_there():
    assert len(NOTEBOOKS) == 9


def test_the_heaters_stored_outputs_are_from_the_real_log():
    cells = nbformat.read(FOLDER / "7-heater.ipynb", as_version=4).cells
    assert "The real heater\n" in [o.get("text") for c in cells for o in c.get("outputs", [])]


@each_notebook
def test_stored_with_outputs(path):
    require_clean_outputs(nbformat.read(path, as_version=4))
    assert path.stat().st_size < 400_000


@each_notebook
def test_runs(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that the kernel shows figures inline
    notebook = runpy.run_path(str(FOLDER / "run.py"))["execute"](path)
    require_clean_outputs(notebook)
    if "refusals" in path.name:
        require_refusals_as_told(notebook)
