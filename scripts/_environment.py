"""Make a virtual environment with the tested versions, and install this checkout into it.

Where those have no build for this Python or this system, it takes what `pyproject.toml` allows.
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
_COMPILED = "llvmlite,matplotlib,numba,numpy,pandas,pyarrow,scikit-learn,scipy"
_UNTESTED = (
    "The tested versions could not be installed for this Python and system. Others, from the "
    "ranges in pyproject.toml, are installed instead."
)
_INTEL_MAC = (
    "The tested versions of numba and torch have no build for an Intel Mac. On Apple silicon, use "
    "an arm64 Python. Otherwise `pip install --only-binary numba,llvmlite '.[tables]'` takes an "
    "older numba, and gives all but training."
)


def set_up(folder: str = ".venv", extras: str = "train,tables,dev", *packages: str) -> str:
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
    install += ["--prefer-binary", "--only-binary", _COMPILED]
    tested = [*install, "-c", "constraints.txt"]
    project = ["-e", f".[{extras}]" if extras else ".", *packages]
    if sys.platform == "linux" and ("train" in extras or "torch" in packages):
        _install_cpu_torch(install)
    if subprocess.call(tested + project):
        print(_UNTESTED, file=sys.stderr)
        run(*install, *project)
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
    usual = [sys.executable, *(f"python3.{minor}" for minor in (13, 12, 11, 14, 15))]
    for name in [chosen] if chosen else usual:
        if shutil.which(name) and not subprocess.call([name, "-c", _NEW_ENOUGH]):
            return name
    sys.exit("aht-gym needs Python 3.11 or newer; set PYTHON to one.")


def _install_cpu_torch(install: list) -> None:
    """On Linux the default torch brings gigabytes of CUDA, which these small networks never use."""
    pins = Path("constraints.txt").read_text().split()
    pinned = next(x for x in pins if x.startswith("torch==")) + "+cpu"
    index = ["--retries", "1", "--index-url", "https://download.pytorch.org/whl/cpu"]
    for source in ([pinned], [pinned, *index], ["torch", *index]):
        if not subprocess.call([*install, "--no-deps", *source], stderr=subprocess.DEVNULL):
            return
    print("No CPU build of torch was found, so the default one is installed.", file=sys.stderr)
