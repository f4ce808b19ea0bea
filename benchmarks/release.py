"""The release that speed is compared with, installed beside this checkout.

It is installed from the git history into build/, once. STREAMCONN_RELEASE_PYTHON can name an interpreter that has it.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE = "8d7f3eb"
OURS = (sys.executable,)
_ROOT = Path(__file__).parents[1]


def released() -> tuple[str, ...]:
    """The command for the release's Python, which `-I` keeps from importing this checkout."""
    return os.environ.get("STREAMCONN_RELEASE_PYTHON") or str(_installed()), "-I"


def _installed() -> Path:
    folder = _ROOT / "build" / f"release-{RELEASE}"
    python, done = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python"), folder / "installed"
    if not done.exists():
        with tempfile.TemporaryDirectory() as scratch:
            archive = Path(scratch, "streamconn.tar.gz")
            subprocess.run(["git", "archive", "--prefix=streamconn/", "-o", archive, RELEASE], cwd=_ROOT, check=True)
            subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
            subprocess.run([python, "-I", "-m", "pip", "install", "--quiet", archive], check=True)
        done.touch()
    return python
