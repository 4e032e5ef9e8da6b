"""The folders here hold what releases really wrote, by format. Add to them, and never edit them."""

import shutil
from pathlib import Path

import pytest

from support import STORED


@pytest.fixture
def copy_of():
    """Copies the samples of a format into the working folder, where they may be changed."""

    def copy(version):
        shutil.copytree(STORED / f"format-{version}", Path(), dirs_exist_ok=True)

    return copy
