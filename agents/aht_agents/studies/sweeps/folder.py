"""A study's folder. Its mark records which study it holds, and the files of that study's report."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from aht_agents.studies.sweeps.cells import FLOOR, FORMAT, Cell
from aht_gym._utils.atomic import write_atomically
from aht_gym._utils.errors import InputError
from aht_gym.files.documents import check_format, read_document
from aht_gym.files.writing import check_writable, locked, to_json

_MARK = "sweep.json"
_REMEDY = "Choose another folder, or pass --force."


@dataclass
class StudyFolder:
    """A folder that this process holds.

    Attributes:
        study: Its name, such as "the benchmark of das".
        files: The reports that it writes, by their paths within the folder.
        stale: Its earlier reports that are not among those.
        run: The id of this run, which is that of the last one if that was cut off.
    """

    path: Path
    study: str
    files: set[str]
    stale: set[str]
    run: str

    def mark(self, unfinished: str | None = None) -> None:
        """`unfinished` is the id of a run that has begun and not ended."""
        mark = {"format": FORMAT, "study": self.study, "files": sorted(self.files | self.stale)}
        write_atomically(self.path / _MARK, to_json(mark | {"unfinished": unfinished}))

    def delete_stale(self) -> None:
        while self.stale:
            (self.path / self.stale.pop()).unlink(missing_ok=True)
        self.mark()


@contextmanager
def claimed(
    path: Path, study: str, cells: Collection[Cell], files: Collection[str], force: bool
) -> Iterator[StudyFolder]:
    """Hold the folder for a study that will write `files`, unless something would be lost."""
    check_writable(path / _MARK, overwrite=True)
    _opened(path, study, cells, files, force)  # so that a refusal leaves not even a lock
    with locked(path / ".lock", f"{path} is in use by another sweep."):
        yield _opened(path, study, cells, files, force)


def _opened(
    path: Path, study: str, cells: Collection[Cell], files: Collection[str], force: bool
) -> StudyFolder:
    mark = _read_mark(path)
    # A mark with no list is from before they were kept, when a study owned all that it wrote.
    own = {x for x in mark.get("files", files) if _is_report(x)} if mark else set()
    if not force:
        wanted = [*files, *(() if mark else ("cells", "runs"))]
        taken = [name for name in wanted if name not in own and (path / name).exists()]
        if taken:
            raise InputError(f"{path / taken[0]} exists, and no sweep made it. {_REMEDY}")
        if mark.get("study") != study and _holds_other_cells(path, cells, "study" in mark):
            raise InputError(f"{path} holds {mark.get('study', 'another study')}. {_REMEDY}")
    resumes = mark.get("study", study) == study and mark.get("unfinished") and not force
    run = mark["unfinished"] if resumes else os.urandom(8).hex()
    return StudyFolder(path, study, set(files), own - set(files), run)


def _read_mark(path: Path) -> dict:
    if not (path / _MARK).exists():
        return {}
    mark = read_document(path / _MARK)
    if not mark.keys() <= {"format", "study", "files", "unfinished"} or "format" not in mark:
        raise InputError(f"{path / _MARK} exists, and no sweep made it. Choose another folder.")
    check_format(f"The sweep in {path}", mark, FORMAT)
    return mark


def _is_report(name: str) -> bool:
    """Whatever a mark lists, nothing outside the folder is ever deleted."""
    return Path(name).parent in (Path(), Path("plots")) and Path(name).name not in ("", "..")


def _holds_other_cells(path: Path, cells: Collection[Cell], named: bool) -> bool:
    """Whether it has results that this study lacks. An unnamed one is judged by sharing none."""
    saved = {file.stem for file in (path / "cells").glob("*.json") if f"_{FLOOR}_" not in file.name}
    keys = {cell.key for cell in cells}
    return not saved <= keys and (named or saved.isdisjoint(keys))
