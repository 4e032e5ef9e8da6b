"""`train`: from a problem to a run folder."""

import hashlib
import math
import os
from pathlib import Path

from aht_agents import pretrained
from aht_agents.algorithms import ALGORITHMS, AUTO, NAMES
from aht_agents.learning.checkpointing import Watcher
from aht_agents.learning.learner import MOST_SEED, learner_of
from aht_agents.stored import runs
from aht_agents.stored.journal import settle
from aht_agents.stored.runs import Run
from aht_gym._utils.errors import InputError, one_of, whole_number
from aht_gym.bounds.common.exact_optimum import needs_enumeration
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem, fixed_only
from aht_gym.files.loading import as_problem
from aht_gym.files.true_models import TrueModel, true_tables
from aht_gym.files.writing import check_writable, locked
from aht_gym.scorecards.table import kind_of
from aht_gym.theory import error_exponent

_MOST_FOR_PPO = 5  # hypotheses
_RARE_NATS = 5.0


def train(
    problem: BaseProblem | str,
    out: str | os.PathLike,
    *,
    seed: int | None = None,
    steps: int | None = None,
    algo: str | None = None,
    warm_start: str | None = None,
    true_model: TrueModel | None = None,
    resume: bool = False,
    overwrite: bool = False,
    name: str | None = None,
    watcher: Watcher | None = None,
) -> Run:
    """Train a policy into the folder `out`, which `make` then opens.

    Args:
        problem: The problem to train on, or its name.
        out: The run folder to write.
        seed: 0 by default. The same seed and settings give the same policy on one machine.
        steps: The budget of env steps; by default derived from the problem.
        algo: "ppo", "evolution", "actor-critic", "shared-ppo", "stock-ppo", "maskable-ppo",
            "recurrent-ppo", "dqn", or "model-based", which learns the table from outcomes.
            The default, "auto", is "actor-critic" where there are classes, limited uses, a
            budget or uneven penalties. Otherwise it is "ppo" for up to five hypotheses; and
            "evolution" for more, for the sequential problem, and where one rare reading can decide
            an episode.
        warm_start: A baseline to imitate first. At a fixed horizon, evolution by default starts
            from the best weights of "pretrained"; "none" starts from scratch. The run says which.
        true_model: Where the outcomes come from, as in `evaluate`. The reward is then `decision`,
            the default algorithm is "shared-ppo", and the latest policy is the one that is kept.
            To resume, give it again.
        resume: Go on from the run's last checkpoint. Greater `steps` extend it.
        overwrite: Replace a run that is already there.
        name: What to call the problem in messages about the run.
        watcher: Called with the run and the steps done, after every rollout.

    Returns:
        The record of the run, as `run.json` holds it, with each validation in `history`.
    """
    folder = Path(out)
    problem = as_problem(problem)
    if resume and overwrite:
        raise InputError("A run is resumed or overwritten, not both.")
    if steps is not None:
        steps = whole_number("steps", steps, 1, runs.MOST_STEPS)
    tables = true_tables(problem.model, true_model)
    digest = None if tables is None else hashlib.sha256(tables.tobytes()).hexdigest()
    if resume:
        runs.read_run(folder)  # before a lock is put into what may be no run folder
    else:
        algo = "shared-ppo" if digest and algo in (None, AUTO) else algo or AUTO
        run = _plan(problem, name or repr(problem.model), algo, seed or 0, steps, warm_start)
        if digest and ALGORITHMS[algo].track != "belief":
            raise InputError(
                f"The algorithm {algo} plans on one table, so it takes no true_model or "
                "--table-error. Use shared-ppo, or give the table an uncertainty instead."
            )
        if digest:
            run.settings["true_model"] = digest
        run.record(folder)
    check_writable(folder / runs.RECORD, overwrite=True)
    folder.mkdir(parents=True, exist_ok=True)
    busy = f"{folder} is in use by another training. Choose another folder."
    with locked(folder / ".lock", busy):
        settle(folder)
        if resume:
            run = _reopen(folder, problem, steps, seed=seed, algo=algo, warm_start=warm_start)
        elif not overwrite:
            _check_vacant(folder)
        if run.settings.get("true_model") != digest:
            raise InputError(f"The run {folder} can go on only with the true_model that it had.")
        run.true_tables = tables
        if not run.finished:
            learner_of(run.algo).learn(run, folder, watcher)
    return run


def _plan(
    problem: BaseProblem, name: str, algo: str, seed: int, steps: int | None, warm_start: str | None
) -> Run:
    imitated = None if warm_start in (runs.SCRATCH, pretrained.NAME) else warm_start
    if one_of("algorithm", algo, NAMES) == AUTO:
        algo = (
            "evolution" if warm_start == pretrained.NAME else _default_algorithm(problem, imitated)
        )
    _check_suits(algo, problem, imitated)
    has_weights = algo == "evolution" and pretrained.weights_serve(problem)
    if warm_start == pretrained.NAME and not has_weights:
        raise InputError(
            "The pretrained weights serve only evolution, at a fixed horizon with no classes or "
            "limits."
        )
    warm_start = pretrained.NAME if has_weights and warm_start != runs.SCRATCH else imitated
    budget, settings = learner_of(algo).plan(problem)
    seed = whole_number("The seed", seed, 0, MOST_SEED)
    return Run(
        problem=problem,
        name=name,
        algo=algo,
        seed=seed,
        steps=steps or budget,
        warm_start=warm_start,
        settings=settings,
    )


def _default_algorithm(problem: BaseProblem, warm_start: str | None) -> str:
    if needs_enumeration(problem):
        return "stock-ppo" if warm_start else "actor-critic"
    if isinstance(problem, Problem) and (warm_start or _suits_ppo(problem)):
        return "ppo"
    return "evolution"


def _check_suits(algo: str, problem: BaseProblem, warm_start: str | None) -> None:
    algorithm = ALGORITHMS[algo]
    if problem.model.has_classes and not algorithm.takes_classes:
        raise InputError(f"The algorithm {algo} does not take classes. Use actor-critic.")
    if problem.restricted and not algorithm.takes_limits:
        raise InputError(f"The algorithm {algo} does not take limited uses. Use actor-critic.")
    if not algorithm.takes_sequential:
        fixed_only(problem, f"The algorithm {algo}")
    if warm_start is not None:
        one_of("baseline to start from", warm_start, kind_of(problem).baselines)
        if not algorithm.takes_warm_start:
            raise InputError(
                f"A warm start needs a policy network that reads the belief, not {algo}."
            )


def _suits_ppo(problem: Problem) -> bool:
    """Its critic needs few hypotheses, and a ΔC that is no matter of a few rare readings."""
    if problem.model.shape[0] > _MOST_FOR_PPO or problem.model.has_zeros:
        return False
    spread = math.sqrt(2 * problem.horizon * error_exponent(problem))
    return problem.model.llr_bound <= max(spread, _RARE_NATS)


def _reopen(folder: Path, problem: BaseProblem, steps: int | None, **asked: object) -> Run:
    run = runs.read_run(folder)
    runs.check_made_for(run, folder, problem)
    saved = vars(run) | {"epsilon": getattr(run.problem, "epsilon", None)}
    saved["warm_start"] = run.warm_start or runs.SCRATCH
    for key, value in (asked | {"epsilon": getattr(problem, "epsilon", None)}).items():
        if value not in (None, AUTO) and value != saved[key]:
            raise InputError(
                f"The run {folder} has {key} {saved[key]!r}, so cannot go on with {value!r}."
            )
    run.steps = steps or run.steps
    return run


def _check_vacant(folder: Path) -> None:
    if (folder / runs.RECORD).exists():
        raise InputError(
            f"{folder} already holds a run. Pass --resume to go on with it, --force to replace "
            "it, or choose another folder."
        )
    if any(path.name != runs.LOGS for path in folder.glob("[!.]*")):
        raise InputError(f"{folder} is not empty. Choose another folder, or pass --force.")
