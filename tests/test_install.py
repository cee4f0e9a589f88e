"""The package as pip installs it."""

import os
import subprocess
import sys


def test_caches_left_by_an_earlier_install_do_not_hide_the_package(tmp_path):
    (tmp_path / "kdd_fast" / "_core" / "__pycache__").mkdir(parents=True)
    command = [sys.executable, "-c", "import kdd_fast; print(kdd_fast.KddWarning.__name__)"]
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, check=False)
    assert done.stdout.strip() == "KddWarning", done.stderr
