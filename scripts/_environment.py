"""Make a virtual environment with the tested versions, and install this checkout into it.

It needs only the standard library, and runs under an older Python in order to find a newer one.
"""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
_NEW_ENOUGH = "import sys; sys.exit(sys.version_info < (3, 11))"
_INTEL_MAC = (
    "The tested versions of numba and torch have no build for an Intel Mac. On Apple silicon, use "
    "an arm64 Python. Otherwise `pip install --only-binary numba,llvmlite .` takes an older numba, "
    "and gives all but training."
)


def set_up(folder: str = ".venv", extras: str = "train,dev", *packages: str) -> str:
    """The environment's Python. A second call does nothing unless the requirements have changed."""
    os.chdir(ROOT)
    python = str(Path(folder, "Scripts/python.exe" if os.name == "nt" else "bin/python"))
    files = Path("pyproject.toml").read_bytes() + Path("constraints.txt").read_bytes()
    wanted = hashlib.sha256(repr((str(ROOT), extras, packages)).encode() + files).hexdigest()
    mark = Path(folder, "installed")
    if mark.exists() and mark.read_text() == wanted:
        return python
    if (sys.platform, platform.machine()) == ("darwin", "x86_64"):
        sys.exit(_INTEL_MAC)
    print(f"Installing into {folder}; this takes a minute or two.", file=sys.stderr)
    run(_interpreter(), "-m", "venv", folder)
    install = [python, "-m", "pip", "install", "-qq", "--disable-pip-version-check"]
    install += ["-c", "constraints.txt"]
    if sys.platform == "linux" and ("train" in extras or "torch" in packages):
        _install_cpu_torch(install)
    run(*install, "-e", f".[{extras}]", *packages)
    mark.write_text(wanted)
    return python


def run(*command: str) -> None:
    """Exit as the command does, if it fails."""
    try:
        code = subprocess.call(command)
    except KeyboardInterrupt:
        code = 130
    if code:
        sys.exit(code)


def _interpreter() -> str:
    chosen = os.environ.get("PYTHON")
    for name in [chosen] if chosen else [sys.executable, "python3.13", "python3.12", "python3.11"]:
        if shutil.which(name) and not subprocess.call([name, "-c", _NEW_ENOUGH]):
            return name
    sys.exit("aht-gym needs Python 3.11 or newer; set PYTHON to one.")


def _install_cpu_torch(install: list) -> None:
    """On Linux the default torch brings gigabytes of CUDA, which these small networks never use."""
    pins = Path("constraints.txt").read_text().split()
    command = [*install, "--no-deps", next(x for x in pins if x.startswith("torch==")) + "+cpu"]
    index = ["--retries", "1", "--index-url", "https://download.pytorch.org/whl/cpu"]
    if subprocess.call(command, stderr=subprocess.DEVNULL) and subprocess.call(command + index):
        print("No CPU build of torch was found, so the default one is installed.", file=sys.stderr)
