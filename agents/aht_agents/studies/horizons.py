"""How many experiments does a given error take?"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

from aht_agents.making import make
from aht_gym._utils import limits
from aht_gym._utils.errors import number_between, whole_number
from aht_gym._utils.formatting import Row
from aht_gym.core.models.fitted import FittedModel
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.streams import Purpose
from aht_gym.files.loading import load_problem
from aht_gym.scorecards.floors import floors_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.error_results import Result
from aht_gym.simulation.results.estimator import DB
from aht_gym.simulation.scores.calibration import score_as_run
from aht_gym.simulation.scores.error_score import score
from aht_gym.simulation.scores.saturation import factor_needed, limit_of
from aht_gym.strategies.game import solve_games
from aht_gym.theory import weak_converse


@dataclass
class HorizonSearch:
    """Searches up to `longest`. With no `epsilon`, each horizon has the problem's own."""

    problem: Problem
    max_error: float
    longest: int
    epsilon: float | None = None

    def __post_init__(self) -> None:
        self._goal = DB * math.log(number_between("The greatest error", self.max_error, 0, 1))
        whole_number("The longest horizon", self.longest, 1, limits.HORIZON)
        self.longest = min(self.longest, self.problem.model.total_uses)
        self._slope = DB * min(game.value for game in solve_games(self.problem))

    def at(self, horizon: int, epsilon: float | None = None) -> Problem:
        epsilon = epsilon or self.epsilon
        return load_problem(
            self.problem, horizon=horizon, epsilon=epsilon, target=self.problem.target
        )

    @cached_property
    def data_limit(self) -> Row | None:
        """For a fitted model: the least error at any horizon, and whether the goal is above it."""
        model = self.problem.model
        if not model.fitted or self.problem.restricted or model.has_classes or model.has_zeros:
            return None
        limit = limit_of(self.at(1))
        figures = {key: getattr(limit, key) for key in ("error_db", "error_db_interval")}
        return figures | {"reachable": self._within_reach(1)}

    def more_rows(self) -> float | None:
        """About how many more rows each label needs for the goal to be well within reach.

        At the limit itself the horizon would be endless, so this aims a third further, in dB.
        """
        if not isinstance(self.problem.model, FittedModel):
            return None
        rows = self.problem.model.counts.sum(axis=2).max(axis=1).mean()
        more = (max(factor_needed(self.at(1), self._goal * 4 / 3), 1.5) - 1) * rows
        return math.ceil(float(f"{more:.2g}")) if math.isfinite(more) else more

    def _within_reach(self, horizon: int) -> bool:
        limit = limit_of(self.at(horizon))
        return limit.feasible and limit.error_db_interval[0] <= self._goal

    def floor(self, effort: float) -> int:
        """A horizon below which the floors prove that no policy reaches the error.

        A fitted model's table is taken for the truth here.
        """

        @cache
        def excess(horizon: int, epsilon: float | None = None) -> float:
            problem = self.at(horizon, epsilon)
            weak = weak_converse(problem) - self._goal
            return weak if weak > 0 else floors_of(problem, effort / 4).best_db - self._goal

        first = self._shortest(excess, 1) or self.longest + 1
        # More steps never hurt at a fixed ε, but the default ε shrinks as N grows. So each run of
        # shorter horizons is ruled out at its longest N together with its largest ε.
        top = first - 1
        width = 1
        while top >= 1:
            low = max(1, top - width + 1)
            if self.at(top).epsilon == self.at(1).epsilon:
                low = 1
                width = 1
            if excess(top, self.at(low).epsilon) > 0:
                top = low - 1
                width = width * 3
            elif width > 1:
                width //= 3
            else:
                first = top
                top = top - 1
        return first

    def for_agent(self, name: str, least: int, request: Request) -> Row:
        """The shortest horizon at which a live test's whole 95% interval is under the error.

        The randomised test's error falls steadily with the horizon, so that is searched first. The
        live test makes no random decision, and its error is higher and saw-toothed, so it is
        followed from there. The search has episodes of its own; the report is from fresh ones.
        """
        searching = replace(request, purpose=Purpose.TUNING)

        def excess(horizon: int, scored: Callable[..., Result] = score) -> float:
            problem = self.at(horizon)
            result = scored(problem, make(name, problem).policy, searching)
            over = result.error_db_interval[1] - self._goal
            return over if result.feasible else max(over, horizon * self._slope / 2)

        limit = self.data_limit
        horizon = None
        if not limit or limit["reachable"]:
            horizon = self._shortest(excess, 1 if limit else least, bool(limit))
        if horizon:
            horizon = self._first_from(horizon, lambda n: excess(n, score_as_run) <= 0)
        if horizon is None:
            return {"agent": name, "horizon": None}
        problem = self.at(horizon)
        result = score_as_run(problem, make(name, problem).policy, request)
        return {"agent": name, "horizon": horizon, "epsilon": problem.epsilon, **result.to_dict()}

    def _first_from(self, horizon: int, enough: Callable[[int], bool]) -> int | None:
        """In strides of half a per cent, and then back through the last stride."""
        failed = horizon - 1
        last = min(self.longest, 3 * horizon + 50)
        while not enough(horizon):
            if horizon >= last:
                return None
            failed = horizon
            horizon = min(horizon + max(horizon // 200, 1), last)
        return next((n for n in range(failed + 1, horizon) if enough(n)), horizon)

    def _shortest(
        self, excess: Callable[[int], float], least: int, saturates: bool = False
    ) -> int | None:
        """Where `excess`, which falls by at most about D* a step, first reaches 0.

        If the error `saturates`, the search doubles the horizon until that gains nothing.
        """
        low = least - 1
        high = least
        over = math.inf
        while True:
            if low >= self.longest:
                return None
            under = excess(high)
            if under <= 0:
                break
            if saturates and high > 50:
                stalled = under > over - 0.05 * under
                if stalled or not self._within_reach(high):
                    return None
            low = high
            over = under
            stride = max(1.5 * over / self._slope, low if saturates else low / 8)
            high = min(self.longest, low + math.ceil(stride))
        halve = False
        while high - low > 1:
            share = 0.5 if halve or not math.isfinite(over - under) else over / (over - under)
            middle = min(max(low + round(share * (high - low)), low + 1), high - 1)
            span = high - low
            value = excess(middle)
            if value > 0:
                low = middle
                over = value
            else:
                high = middle
                under = value
            halve = not halve and high - low > span / 2
        return high
