import pytest
from command_logs import write_log

from ddcontrol._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds log.csv, and returns (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)
    write_log("log.csv")

    def command(text):
        try:
            status = main(text.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command
