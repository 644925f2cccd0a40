"""An earlier release of fastyard, unpacked from git, to time beside this one with the same libraries."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "a1ab08f"


def environment(revision: str | None = None) -> dict[str, str]:
    """Environment variables under which `import fastyard` gives that revision, or else this working tree."""
    folder = ROOT
    if revision:
        # The same folder each time, so that its compiled kernels are found again.
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fastyard" / revision
        if not folder.exists():
            archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
            folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            unpacked = Path(tempfile.mkdtemp(dir=folder.parent))
            with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
                tar.extractall(unpacked, filter="data")
            unpacked.rename(folder)
    paths = os.pathsep.join([str(folder), str(folder / "kernels")])
    return os.environ | {"PYTHONPATH": paths, "PYTHONSAFEPATH": "1"}
