"""The folders of sweeps and of the benchmark."""

from pathlib import Path

import pytest

from support import contents_of, recorded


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


def test_a_folder_of_protocol_1_prints_its_saved_report_and_is_not_extended(copy_of, cli):
    copy_of(2)
    before = contents_of("bench")
    printed = cli("bench --agent das --only two-sensor --out bench").out
    assert "Interquartile mean: 100.0" in printed and "Protocol 1" in printed
    assert "earlier protocol" in cli("bench --agent das --only four-sensor --out bench", code=2).err
    assert contents_of("bench") == before


def test_a_folder_with_no_record_of_its_study_is_refused_to_another(copy_of, cli):
    copy_of(4)
    before = contents_of("bench")
    Path("s.toml").write_text('problems = ["four-sensor"]\nagents = ["ors"]\n')
    assert "another study" in cli("sweep s.toml --out bench", code=2).err
    assert "of das" in cli("bench --agent ors --only two-sensor --out bench", code=2).err
    assert contents_of("bench") == before
