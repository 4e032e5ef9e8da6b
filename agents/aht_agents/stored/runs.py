"""The run folder, format 1. Its files are replaced together, through a journal."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from aht_agents.algorithms import ALGORITHMS
from aht_agents.stored.journal import current
from aht_gym._utils.errors import InputError, one_of
from aht_gym.core.problems.base import BaseProblem
from aht_gym.files.documents import check_format, read_document
from aht_gym.files.loading import load_problem
from aht_gym.files.model_file import to_document
from aht_gym.files.writing import readable_back, to_json
from aht_gym.scorecards.table import kind_of

FORMAT = 1
SEARCH = "checkpoint.npz"
SCRATCH = "none"
"""As a warm start: begin with no weights."""
MOST_STEPS = 10**11
RECORD = "run.json"
POLICY = "policy.npz"
CHECKPOINT = "checkpoint.zip"
BEST = "best.zip"
LOGS = "tensorboard"


@dataclass
class Run:
    """What `run.json` holds.

    Attributes:
        name: The problem, as the user named it.
        steps, steps_done: The budget of env steps, and how much of it is spent.
        warm_start: The baseline that the policy first imitated, or None if it began from scratch.
        settings: The hyperparameters that were derived from the problem.
        history: The validations: `steps`, `seconds`, and what a `ScoreLog` keeps.
        best: The index in `history` of the policy that is kept.
        das_db: DAS's error on the same validation episodes.
        thresholds: Those that the reward uses now.
        true_tables: Those that it trains on. They are not stored: `settings` has their digest.
    """

    problem: BaseProblem
    name: str
    algo: str
    seed: int
    steps: int
    warm_start: str | None
    settings: dict[str, Any]
    steps_done: int = 0
    seconds: float = 0.0
    history: list[dict[str, Any]] = field(default_factory=list)
    best: int = 0
    das_db: float | None = None
    thresholds: list[float] = field(default_factory=list)
    true_tables: np.ndarray | None = field(default=None, repr=False, compare=False)

    @property
    def finished(self) -> bool:
        return self.steps_done >= self.steps

    def to_dict(self) -> dict[str, Any]:
        stored = asdict(replace(self, true_tables=None))
        del stored["true_tables"]
        return {"format": FORMAT, **stored, "problem": to_document(self.problem)}

    def record(self, folder: Path) -> bytes:
        """The contents of `run.json`; a large model's is not laid out for reading."""
        small = self.problem.model.likelihoods.size < 10_000
        return readable_back(folder / RECORD, to_json(self.to_dict(), indent=1 if small else None))


def read_run(folder: Path) -> Run:
    if not current(folder, RECORD).is_file():
        fault = f"it has no {RECORD}" if folder.exists() else "it does not exist"
        raise InputError(f"{folder} is not a run folder: {fault}.")
    document = read_document(current(folder, RECORD))
    check_format(f"The run {folder}", document, FORMAT)
    del document["format"]
    try:
        one_of("algorithm", document["algo"], ALGORITHMS)
        run = Run(load_problem(dict(document.pop("problem"))), **document)
        restored = kind_of(run.problem).report.restored
        true_model = "true_model" in run.settings
        return replace(run, history=[restored(run.problem, x, true_model) for x in run.history])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder / RECORD} is damaged: {error}") from None


def check_made_for(run: Run, folder: Path, problem: BaseProblem) -> None:
    """Refuse a run that was trained on another model, horizon or target. Names may differ."""
    ours = run.problem.model
    theirs = problem.model
    if not ours.same_but_for_bins(theirs):
        raise InputError(
            f"The run {folder} was trained on another model, {run.name}, whose probabilities "
            f"differ from this one's. To use the model that it holds, give {folder} as the "
            "problem. To see how it then fares under other probabilities, add true_model or "
            "--true-model."
        )
    if ours.class_of.tolist() != theirs.class_of.tolist() or ours.max_uses != theirs.max_uses:
        raise InputError(
            f"The run {folder} was trained with other classes, or another max_uses. To use the "
            f"model that it holds, give {folder} as the problem."
        )
    reason = run.problem.why_not_trained_for(problem)
    if reason:
        raise InputError(f"The run {folder} was trained for {reason}")
