import os

import pytest


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Put a shell script on the PATH."""

    def write(name, script):
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}")
        (tmp_path / name).chmod(0o755)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    return write
