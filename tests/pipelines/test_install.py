"""The package away from its checkout."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from support import ROOT, run_python

pytestmark = pytest.mark.heavy
COMPARE = "compare two-sensor --horizon 100 --agents das --effort 0.01 --json"


def test_a_wheel_works_without_the_train_extra_or_a_place_for_numbas_cache(tmp_path):
    subprocess.run(["git", "clone", "-q", ROOT, "source"], check=True)
    run_python("-m", "build", "--outdir", "dist", "source")
    shutil.rmtree("source")
    run_python("-m", "venv", "--without-pip", "venv")
    wheel = next(Path("dist").glob("*.whl"))
    run_python(
        "-m",
        "pip",
        "--python",
        "venv",
        "install",
        "-q",
        "--no-compile",
        "-c",
        ROOT / "constraints.txt",
        wheel,
    )
    (site,) = Path("venv/lib").glob("*/site-packages")
    assert (site / "aht_gym/py.typed").exists() and (site / "aht_agents/py.typed").exists()
    # A file where each cache folder would go stops even root, as permissions would not.
    for package in site.glob("aht_*/**/__init__.py"):
        (package.parent / "__pycache__").touch()
    (tmp_path / "nowhere").touch()
    homeless = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "nowhere"))

    def command(line):
        return subprocess.run(
            ["venv/bin/aht-gym", *line.split()], env=homeless, capture_output=True, text=True
        )

    assert json.loads(command(COMPARE).stdout)["results"][0]["error_db"] == pytest.approx(
        -12.007, abs=1e-3
    )
    assert not list(tmp_path.rglob("*.nbc"))
    refusal = command("train two-sensor --out run")
    assert refusal.returncode == 2
    assert "aht-gym[train]" in refusal.stderr


def test_an_install_from_a_git_url_trains_and_compares(tmp_path):
    run_python("-m", "pip", "install", "-q", "--no-deps", "--target", "site", f"git+file://{ROOT}")
    env = {"PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in run_python("-c", "import aht_gym; print(aht_gym.__file__)", env=env)
    program = ["site/bin/aht-gym"]
    train = "train two-sensor --horizon 100 --steps 200000 --out run"
    run_python(*program, *train.split(), env=env)
    report = json.loads(run_python(*program, *COMPARE.replace("das", "run").split(), env=env))
    assert report["results"][0]["error_db"] < -11.5
