"""The packages say what they may import, and the manual lists them, in the enforced order."""

import importlib
import re
from itertools import pairwise
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
LAYERS = re.search(r"layers = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(), re.DOTALL)[1]
STAGES = [name for name in re.findall(r'"(_[a-z]+)"', LAYERS) if name != "_cli"]


def test_each_stage_names_the_one_below_it():
    for stage, below in pairwise(STAGES):
        words = " ".join(importlib.import_module(f"ddcontrol.{stage}").__doc__.split())
        assert f"May import `{below}`" in words


def test_the_architecture_page_lists_the_stages_in_order_and_names_real_files():
    page = (ROOT / "docs" / "architecture.md").read_text()
    assert re.findall(r"^\| `(_\w+)` \|", page, re.MULTILINE) == STAGES[::-1]
    for path in re.findall(r"`([\w/]+\.py)`", page):
        assert (ROOT / "ddcontrol" / path).exists() or (ROOT / path).exists(), path
