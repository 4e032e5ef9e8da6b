"""The baselines of the sequential problem, by name."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from aht_gym.engine.beliefs import leading
from aht_gym.engine.dynamics import State
from aht_gym.engine.policy import Policy
from aht_gym.engine.stopping import GO_ON, best_declarations
from aht_gym.errors import InputError
from aht_gym.evaluation.stop_tuning import tuned
from aht_gym.sequential import SequentialProblem, with_model
from aht_gym.strategies.anomalies import Dgf
from aht_gym.strategies.greedy import ExtrinsicDivergence, InformationGain
from aht_gym.strategies.paper import OpenLoop, Uniform
from aht_gym.strategies.stopping import Stopping, Wald
from aht_gym.theory.floors import WORK
from aht_gym.theory.risk_floors import fitting_penalty, net_of_penalty
from aht_gym.theory.values import MOST_HYPOTHESES, STOP, iterate

_EFFORTS = {2: 1, 3: 6, 4: 40}  # by the number of hypotheses


class BestExperiment(Policy):
    """The greedy choice of value iteration, at the nearest node. `floor` is what that proves."""

    def __init__(self, task: SequentialProblem) -> None:
        super().__init__(task.fixed)
        if task.model.shape[0] > MOST_HYPOTHESES:
            raise InputError(
                f"The optimal agent takes at most {MOST_HYPOTHESES} hypotheses, and this model is "
                f"{task.model}."
            )
        known, work = with_model(task, task.model.mean), WORK * _EFFORTS[task.model.shape[0]]
        charging = known.charging(fitting_penalty(known, work / 8)) if known.max_error else known
        self.values = iterate(charging, work, keep=True)
        self.floor = net_of_penalty(known, charging, self.values.floor)

    def choose(self, state: State) -> np.ndarray:
        return self.values.look_up(state.log_belief, state.steps) % STOP


class Optimal(Stopping):
    """Stops where value iteration says to."""

    selector: BestExperiment

    def declarations(self, state: State) -> np.ndarray:
        stops = self.selector.values.look_up(state.log_belief, state.steps) >= STOP
        return np.where(stops, best_declarations(self.task, *leading(state.log_belief)), GO_ON)


def _chernoff(problem: SequentialProblem) -> Policy:
    """His 1959 procedure: draw from the max-min mix of the likeliest hypothesis."""
    return OpenLoop(problem.fixed, problem.costs)


def _sprt(problem: SequentialProblem) -> Policy:
    if problem.model.shape[0] != 2:
        raise InputError(f"sprt is for two hypotheses, and this model is {problem.model}.")
    return _chernoff(problem)


_SELECTORS: dict[str, Callable[[SequentialProblem], Policy]] = {
    "uniform": lambda problem: Uniform(problem.fixed),
    "sprt": _sprt,
    "chernoff": _chernoff,
    "dgf": lambda problem: Dgf(problem.fixed, problem.costs),
    "ejs": lambda problem: ExtrinsicDivergence(problem.fixed, problem.costs),
    "info-gain": lambda problem: InformationGain(problem.fixed, problem.costs),
    "optimal": BestExperiment,
}
SEQUENTIAL_BASELINES = tuple(_SELECTORS)
"""The names that `make` knows for the sequential problem."""


def stopper(name: str, problem: SequentialProblem, thresholds: Sequence[float] | None) -> Stopping:
    if thresholds is None:
        return _with_own_stop(name, problem)
    return Wald(problem, _sprt(problem), thresholds)


@lru_cache(maxsize=8)
def _with_own_stop(name: str, problem: SequentialProblem) -> Stopping:
    selector = _SELECTORS[name](problem)
    if name == "optimal" and problem.penalty and problem.model.urn is None:
        return Optimal(problem, selector)
    return tuned(problem, selector)
