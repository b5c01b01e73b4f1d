import pytest

from gpu_npcp import _cli


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, expect=0):
        try:
            status = _cli.run(command.split())
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        assert status == expect, err
        return out if expect == 0 else err

    return run
