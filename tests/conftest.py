from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def logs():
    """The folder of published logs, which is not part of the project."""
    if not (SHARED / "logs").is_dir():
        pytest.skip("the published logs are not in ../shared/logs")
    return SHARED / "logs"
