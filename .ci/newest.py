"""Prints the path of the newest released Python on the PATH or under pyenv."""

import os
import re
import subprocess
import sys
from pathlib import Path

# A release that can make a virtual environment: Debian's may lack ensurepip.
PROBE = "import ensurepip, sys; assert sys.version_info.releaselevel == 'final'; print(*sys.version_info[:3])"


def version(python: Path) -> list[int]:
    done = subprocess.run([python, "-c", PROBE], capture_output=True, text=True)
    return [int(part) for part in done.stdout.split()]


pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
found = [
    file
    for folder in folders
    for file in folder.glob("python3.*")
    if re.fullmatch(r"python3\.[1-9]\d", file.name) and os.access(file, os.X_OK)
]
print(max([Path(sys.executable), *found], key=version))
