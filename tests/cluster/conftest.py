"""`make test-cluster`. These tests change the network, so they exist only inside the namespaces of run.sh."""

import os
import sys
from pathlib import Path

import pytest

collect_ignore_glob = [] if os.environ.get("FASTYARD_CLUSTER_TESTS") else ["*"]


@pytest.fixture(autouse=True)
def users_shell(tmp_path, monkeypatch):
    """An empty folder, with this Python's `fastyard` and `python` on the path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
