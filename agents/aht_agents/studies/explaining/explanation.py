"""`explain`: what each agent does, how sure it gets, and where it differs from the others."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from aht_agents.agent import Agent
from aht_agents.studies.explaining import panels, ranking
from aht_agents.studies.explaining.page import plot_page
from aht_agents.studies.explaining.ranking import Score
from aht_agents.studies.explaining.watching import Trial, has_memory, prepared, record
from aht_agents.studies.inputs import Agents, config_for, read_inputs
from aht_gym._utils.formatting import Row, interval, percent
from aht_gym._utils.seeding import global_seed
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.evaluation.env_config import EnvConfig
from aht_gym.files.true_models import TrueModel, true_tables
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request

_EPISODES = 4_000
_MOST_STEPS = 50_000_000  # episodes × horizon, as each step is noted
_STEPS_BESIDE_EXACT = 100_000  # where most scores are exact, and so cost little


@dataclass
class Explanation:
    """What `explain` found. Print it for what stands out.

    Attributes:
        problem, episodes: What was played, and how often each agent was watched.
        results: A row for each agent, as `--json` prints them.
        heading: In words, what the results are of.
    """

    problem: BaseProblem
    episodes: int
    results: list[Row]
    heading: str

    def plot(self) -> Figure:
        """Draw it on one page."""
        return plot_page(self.problem, self.results, self.heading)

    def __str__(self) -> str:
        return "\n".join([*map(self._remarks, self.results), ranking.verdict(self.results)]).strip()

    def _remarks(self, row: Row) -> str:
        names = self.problem.model.experiments
        shares = np.array(row["shares"])
        lines = [f"{row['agent']}: {ranking.score_in_words(self.problem, row)}."]
        gap, ends = row["vs_best"].values() if row["vs_best"] else (np.nan, ())
        if np.isfinite(gap) and not row["leads"]:
            unit = "" if self.problem.stops else " dB"
            lines.append(f"It is behind the best by {gap:.3g}{unit}, {interval(ends, '.3g')}.")
        most = [f"{names[u]} {_share(row, 'shares', u)}" for u in np.argsort(-shares)[:4]]
        most = most[: np.count_nonzero(shares)]
        lines.append(f"It does, most often: {', '.join(most) or 'no experiment'}.")
        unused = np.array([other["shares"] for other in self.results]) * (shares == 0)
        if unused.any():
            k, u = divmod(int(unused.argmax()), len(names))
            user = self.results[k]
            part = f"{_share(user, 'shares', u)} of the readings of {user['agent']}"
            lines.append(f"It never uses {names[u]}, which is {part}.")
        for other in (x for x, share in row["agreement"].items() if share is not None):
            alike = _share(row, "agreement", other)
            lines.append(f"In its states, {other} would make {alike} of its choices.")
        return "\n  ".join(lines)


def _share(row: Row, key: str, which: object) -> str:
    low, high = row[f"{key}_interval"][which]
    return f"{percent(row[key][which], 1)} [{100 * low:.1f}, {100 * high:.1f}]"


def explain(
    env: object,
    agents: Agents = None,
    *,
    stop_at: float | Sequence[float] | None = None,
    episodes: int | None = None,
    seed: int = 0,
    method: str = "auto",
    precision: float | None = None,
    time_limit: float | None = None,
    observation: str | None = None,
    deterministic: bool | None = None,
    true_model: TrueModel | None = None,
) -> Explanation:
    """Score agents and watch them play the same episodes, as `aht-gym explain` does.

    Args:
        env, agents, stop_at, seed, observation, deterministic, true_model: As `compare` takes them.
        episodes, method, precision, time_limit: With any of these, the scores are `compare`'s, and
            `episodes` are watched for each declarable hypothesis. By default the scores take less
            work and have wider intervals, and at most 4,000 episodes are watched in all.

    Returns:
        The rows, and their picture.
    """
    stops = [] if stop_at is None else np.ravel(stop_at).tolist()
    config, players = read_inputs(env, agents, stops, observation, deterministic)
    tables = true_tables(config.problem.model, true_model)
    request = Request(method, episodes, seed, precision, time_limit, true_tables=tables)
    return explained(config, players, request, stops)


def explained(
    config: EnvConfig, agents: Sequence[Agent], request: Request, stops: Sequence[float]
) -> Explanation:
    problem = config.problem
    request = config.with_true_model(request)
    config = config._replace(true_tables=request.true_tables)
    kind_of(problem).check_request(problem, request)
    rows: dict[str, Row] = {}
    policies = {}
    scores = {}
    requests = [replace(request, stop_at=stop) for stop in stops] or [request]
    for agent, own in product(agents, requests):
        name = f"{agent.name} at {own.stop_at:.12g}" if len(stops) > 1 else agent.name
        with global_seed(request.seed):
            policies[name], _, deterministic = prepared(config, agent, own)
            score = ranking.score_of(config_for(config, agent), agent, policies[name], own)
        rows[name] = {"agent": name, "deterministic": deterministic, "stop_at": own.stop_at}
        rows[name] |= {"score": score and score.to_dict(), "vs_best": None, "leads": None}
        if score:
            scores[name] = score
    is_true = request.true_tables is not None
    # A stop_at trades delay for error, and a true model ψ for error, so there none wins.
    if len(scores) == len(rows) and not stops and (problem.stops or not is_true):
        for name, standing in ranking.standings(scores).items():
            rows[name] |= standing
    count = _watched(problem, request, policies.values(), scores.values())
    trial = Trial(config, count, request.seed)
    with global_seed(request.seed):
        askable = {name: policy for name, policy in policies.items() if not has_memory(policy)}
        for name, policy in policies.items():
            others = {x: askable.get(x) for x in policies if x != name}
            gains, actions, advice = record(trial, policy, [x for x in others.values() if x])
            rows[name] |= panels.usage(problem, actions)
            rows[name] |= panels.agreement(others, actions, advice)
            rows[name] |= panels.confidence(problem, gains, scores.get(name))
    results = list(rows.values())
    heading = kind_of(problem).report.heading(problem, results)
    heading += ", under the true model" if is_true else ""
    heading += "; watched with the target true" if len(problem.declarable) == 1 else ""
    return Explanation(problem, trial.count, results, heading)


def _watched(
    problem: BaseProblem, request: Request, policies: Collection[Policy], scores: Collection[Score]
) -> int:
    """How many episodes, over all truths."""
    count = kind_of(problem).check_request(problem, request) * len(problem.declarable)
    if request.episodes is None:
        count = min(count // (4 * max(policy.slowness for policy in policies)), _EPISODES)
        if sum(score.method == "exact" for score in scores) > len(policies) / 2:
            steps = max(getattr(score, "mean_samples", problem.horizon) for score in scores)
            count = min(count, int(_STEPS_BESIDE_EXACT / max(steps, 1)))
        count = max(count, 100)
    return min(count, _MOST_STEPS // problem.horizon)
