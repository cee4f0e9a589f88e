"""Another commit's library, run in this environment."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

from .asv_cli import ROOT, commit_of

RELEASE = "aaedc5f"  # 0.1.0


def source_of(name: str) -> Path:
    """Return a folder that holds the commit's package. It is kept, and its compiled kernels with it."""
    folder = ROOT / ".asv" / "commits" / (commit := commit_of(name))
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        packed = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "kdd_fast"])
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(unpacked := tempfile.mkdtemp(dir=folder.parent), filter="data")
        Path(unpacked).rename(folder)
    return folder
