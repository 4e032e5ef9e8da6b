"""The folders of sweeps and of the benchmark."""

from pathlib import Path

import pytest

from support import recorded


def test_a_sweep_is_reused(copy_of, cli):
    copy_of(1)
    assert cli("sweep sweep.toml --out sweep --json").json["ran"] == 0


@pytest.mark.parametrize(
    ("version", "folder"), [(2, "bench"), (2, "bench-stop"), (3, "bench"), (4, "bench")]
)
def test_a_bench_folder_gives_its_score_and_runs_nothing(copy_of, cli, version, folder):
    copy_of(version)
    then = recorded(version, "scores")[folder]
    cells = set(Path(folder, "cells").iterdir())
    assert cli(f"bench {then['flags']} --out {folder} --json").json["iqm"] == then["iqm"]
    assert set(Path(folder, "cells").iterdir()) == cells
