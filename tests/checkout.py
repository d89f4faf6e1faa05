"""The project's own files, and the commands that work on them."""

import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    """Returns the standard output of a command that must succeed."""
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def copy_of_project(folder):
    """What a new clone would have, with the changes that are not committed yet."""
    ignored = [pattern.rstrip("/") for pattern in (ROOT / ".gitignore").read_text().split()]
    return shutil.copytree(ROOT, folder, symlinks=True, ignore=shutil.ignore_patterns(".git", *ignored))
