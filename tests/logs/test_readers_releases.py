"""What any release read right is still read right, with the same arguments."""

import json

import pytest
from process_logs import RECORD, files, outcome

RELEASED = json.loads(RECORD.read_text())
FILES = {name: file for name, *file in files()}


def test_the_record_has_every_file_under_each_release():
    assert RELEASED.keys() == FILES.keys()
    assert all(row.keys() == {"0.1.0", "0.2.0"} for row in RELEASED.values())


@pytest.mark.parametrize("name", FILES)
def test_a_log_beside_ordinary_process_names(tmp_path, name):
    today = outcome(*FILES[name], tmp_path)
    assert today != "misread"
    for before in RELEASED[name].values():
        assert today == before or before in ("refused", "misread")
