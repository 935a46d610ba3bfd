import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def logs():
    """The folder of published logs, which is not part of the project."""
    folder = Path(os.environ.get("DDCONTROL_LOGS", SHARED / "logs"))
    if not folder.is_dir():
        pytest.skip("the published logs are absent: set DDCONTROL_LOGS to their folder")
    return folder
