"""`explain`: what each agent does, how sure it gets, and where it differs from the others."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from aht_agents.studies.explaining.page import plot_page
from aht_agents.studies.explaining.watching import Trial, has_memory, policy_of, record
from aht_agents.studies.inputs import Agents, read_inputs
from aht_gym._utils.errors import whole_number
from aht_gym._utils.formatting import Row, percent
from aht_gym._utils.seeding import global_seed
from aht_gym.core.beliefs import lowest_thresholds, with_infinities
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.fixed_horizon import Problem
from aht_gym.core.streams import check_seed
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.distributions import Distribution, quantile_index
from aht_gym.simulation.scores.final_distributions import exact_distributions

_EPISODES = 4_000
_MOST_STEPS = 50_000_000  # episodes × horizon, as each step is noted


@dataclass
class Explanation:
    """What `explain` found. Print it for what stands out.

    Attributes:
        problem, episodes: What was played, and how often by each agent.
        results: A row for each agent, as `--json` prints them.
    """

    problem: BaseProblem
    episodes: int
    results: list[Row]

    def plot(self) -> Figure:
        """Draw it on one page."""
        return plot_page(self.problem, self.results)

    def __str__(self) -> str:
        return "\n".join(map(self._remarks, self.results))

    def _remarks(self, row: Row) -> str:
        names = self.problem.model.experiments
        shares = np.array(row["shares"])
        most = [f"{names[u]} {percent(shares[u], 0)}" for u in np.argsort(-shares)[:4] if shares[u]]
        lines = [f"{row['agent']} does, most often: {', '.join(most) or 'no experiment'}."]
        unused = np.array([other["shares"] for other in self.results]) * (shares == 0)
        if unused.any():
            user, u = divmod(int(unused.argmax()), len(names))
            part = f"{percent(unused.max(), 0)} of the readings of {self.results[user]['agent']}"
            lines.append(f"It never uses {names[u]}, which is {part}.")
        for other, share in row["agreement"].items():
            if share is not None:
                lines.append(
                    f"In its states, {other} would make {percent(share, 0)} of its choices."
                )
        return "\n  ".join(lines)


def explain(
    env: object,
    agents: Agents = None,
    *,
    episodes: int | None = None,
    seed: int = 0,
    observation: str | None = None,
    deterministic: bool | None = None,
) -> Explanation:
    """Watch agents play the same episodes, as `aht-gym explain` does.

    Args:
        env, agents, observation, deterministic: As `compare` takes them.
        episodes, seed: Of the sample, over all truths. By default 4,000, or fewer if they are slow.

    Returns:
        The rows, and their picture.
    """
    config, players = read_inputs(env, agents, (), observation, deterministic)
    problem = config.problem
    rows = []
    with global_seed(check_seed(seed)):
        policies = {agent.name: policy_of(config, agent, seed) for agent in players}
        askable = {name: policy for name, policy in policies.items() if not has_memory(policy)}
        most = _MOST_STEPS // problem.horizon
        scored = kind_of(problem).check_request(problem, Request()) * len(problem.declarable)
        usual = scored // (4 * max(policy.slowness for policy in policies.values()))
        episodes = min(max(usual, 100), _EPISODES, most) if episodes is None else episodes
        trial = Trial(config, whole_number("The number of episodes", episodes, 2, most), seed)
        for name, policy in policies.items():
            others = {x: other for x, other in askable.items() if x != name}
            gains, actions, advice = record(trial, policy, list(others.values()))
            alike = (advice == actions[:, None]).sum(axis=(0, 2)) / (actions >= 0).sum()
            agreement = dict(zip(others, alike.tolist(), strict=True))
            row = {"agent": name, "agreement": {x: agreement.get(x) for x in policies if x != name}}
            rows.append(row | _usage(problem, actions) | _confidence(trial, policy, gains))
    return Explanation(problem, trial.count, rows)


def _usage(problem: BaseProblem, actions: np.ndarray) -> Row:
    """`usage` is among the episodes that are `running`, and `shares` is of all the readings."""
    count = problem.model.shape[1]
    uses = [np.bincount(x[x >= 0], minlength=count)[:count] for x in actions[:-1]]
    counts = np.reshape(uses, (-1, count))
    running = counts.sum(axis=1)
    return {
        "usage": (counts / running[:, None]).tolist(),
        "running": (running / actions.shape[1]).tolist(),
        "shares": (counts.sum(axis=0) / max(running.sum(), 1)).tolist(),
    }


def _confidence(trial: Trial, policy: Policy, gains: np.ndarray) -> Row:
    """Pooled over the truths. At a fixed horizon the last step is exact, if that is cheap."""
    problem = trial.config.problem
    epsilon = getattr(problem, "epsilon", 0.05)
    median, low = with_infinities(np.quantile(gains, [0.5, epsilon], axis=1, method="lower"))
    if epsilon * trial.count < 5:  # too few episodes lie under that quantile to place it
        low[:] = np.nan
    row: Row = {"epsilon": epsilon, "threshold": median[-1]}  # where a sequential agent stops
    if isinstance(problem, Problem):
        declarable = list(problem.declarable)
        prior = problem.model.class_prior[declarable] / problem.model.class_prior[declarable].sum()
        as_stated = trial.config.true_tables is None
        values, chances = Distribution(gains[-1]).atoms()
        if exact := as_stated and exact_distributions(problem, policy, "auto"):
            weights = np.hstack([p * x.probabilities for p, x in zip(prior, exact, strict=True)])
            values, chances = Distribution(np.hstack([x.values for x in exact]), weights).atoms()
            places = [quantile_index(chances, level) for level in (0.5, epsilon)]
            median[-1], low[-1] = with_infinities(values[places])
        least = prior @ lowest_thresholds(problem)[declarable]
        row["threshold"] = np.maximum(low[-1], least) if as_stated else np.nan
        below = np.cumsum(chances)
        kept = np.unique(np.searchsorted(below[:-1], np.geomspace(epsilon / 100, 0.99, 300)))
        row["last_confidence"] = with_infinities(values[kept]).tolist()
        row["last_confidence_cdf"] = below[kept].tolist()
    return row | {"confidence_median": median.tolist(), "confidence_quantile": low.tolist()}
