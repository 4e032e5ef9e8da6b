"""Check a claim on held-out measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.errors import whole_number
from aht_gym._utils.progress import metered
from aht_gym.core.actions import to_decisions
from aht_gym.core.beliefs import Rule
from aht_gym.core.endings import Endings
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.core.state import NOTHING, State
from aht_gym.core.streams import Purpose
from aht_gym.core.transitions import make_transitions
from aht_gym.evaluation.playing import playable
from aht_gym.files.loading import as_problem
from aht_gym.scorecards.table import kind_of
from aht_gym.simulation.request import Request
from aht_gym.simulation.results.error_results import as_reached
from aht_gym.simulation.rollout import Progress
from aht_gym.simulation.sampling.sources import Simulator
from aht_gym.simulation.scores.counting import count_decisions, play_subjects

if TYPE_CHECKING:  # `replay` can be imported without the readers' extra
    from aht_gym.tables.fitting.held_out import HeldOut

_RESAMPLES = 60
_LEEWAY = 1.1  # without it, one check in twenty of a perfect model would raise the alarm


@dataclass(frozen=True)
class Probability:
    """A probability and its 95% interval."""

    value: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Replay:
    """What was claimed of a policy and its rule, and what was counted.

    At a fixed horizon the error is φ in P1 and γ in P2, and ψ is that of the class that was counted
    lowest. In the sequential problem there is no ψ. The counted intervals allow for having only so
    many rows.

    Attributes:
        agrees: False if wrong declarations or misses are a tenth more frequent than claimed, even
            between the nearest ends of the two intervals; or if the mean cost is a tenth higher or
            lower.
        verdict: The same in a sentence.
        fewest_rows: The least number of held-out subjects of a class, or of readings of an
            experiment.
        unseen: How many readings were of a category that the model lacks. They gave no evidence.
        claimed_by: "the model", or "cross-validation" where that was counted for this very test.
        counted: The `error`, `mean_cost` and `risk`, each with its `_interval`, and `by_class`.
        claimed_costs: In the sequential problem, the claimed `mean_cost` and `risk`, each with its
            `_interval`.
        impossible: How many subjects gave a reading that no remaining hypothesis allowed. It took
            its step, and gave no evidence. For lots, it is the readings that their label rules out.
    """

    claimed_psi: Probability | None
    counted_psi: Probability | None
    claimed_error: Probability
    counted_error: Probability
    agrees: bool
    verdict: str
    episodes: int
    fewest_rows: int
    unseen: int = 0
    claimed_by: str = "the model"
    counted: dict[str, Any] | None = None
    impossible: int = 0
    claimed_costs: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def replay(
    problem: BaseProblem | str,
    agent: object,
    data: object,
    label: str,
    episodes: int | None = None,
    seed: int = 0,
    *,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> Replay:
    """Play the agent on `data`, while its beliefs follow the model.

    If every test is single-use, each row is played once as one subject. Otherwise `episodes` are
    run under each label, drawing every reading from that label's rows. The rule is the one that a
    `LiveTest` of this agent would use.

    Args:
        problem: The problem, or its name. The agent believes its model.
        agent: Anything that `evaluate` takes.
        data: Held-out measurements, as `fit` takes them.
        label: Their column of true hypotheses.
        episodes: How many to run under each label, unless the rows are subjects.
        seed: Of the draws.
        encoding: Of a text file. By default it is detected.
        progress: Called with the share of the work that is done.

    Returns:
        What was claimed, what was counted, and whether the two agree.
    """
    from aht_gym.tables.fitting.held_out import read_held_out

    problem = as_problem(problem)
    held = read_held_out(problem.model, data, label, encoding)
    return replay_counts(problem, agent, held, episodes, seed, progress)


def replay_counts(
    problem: BaseProblem,
    agent: object,
    held: "HeldOut",
    episodes: int | None,
    seed: int,
    progress: Progress | None = None,
) -> Replay:
    kind = kind_of(problem)
    policy = playable(problem, agent)
    episodes = kind.check_request(problem, Request(episodes=episodes, seed=seed))
    whole_number(
        "Episodes × hypotheses", episodes * len(problem.model.labels), 1, limits.EPISODES * 10
    )
    counter = _Counter(problem, policy, kind.decision_rule(problem, policy, "calibrated"), seed)
    if held.subjects is not None:
        endings, impossible = _play_subjects(problem, policy, held.subjects, seed)
        counted = counter.count(held.subjects, endings)
        episodes = counted["rows"]
        fewest = min(part["rows"] for part in counted["by_class"].values())
    else:
        counted = counter.on_lots(held, episodes, progress)
        fewest = int(held.counts.sum(axis=2).min())
        model = problem.model
        by_class = np.tensordot(model.prior_within_class, model.likelihoods, 1)
        ruled_out = (by_class == 0) & model.possible
        impossible = int(held.counts[:, :, : model.shape[2]][ruled_out].sum())
    weakest = min(
        (problem.model.labels[k] for k in problem.declarable),
        key=lambda x: counted["by_class"][x]["psi"],
    )
    if policy.counted:
        claim = policy.counted
        source = "cross-validation"
    else:
        claim = counter.claim(episodes if held.subjects is None else None, weakest)
        source = "the model"
    keys = [name for key in kind.report.counted_costs for name in (key, f"{key}_interval")]
    claimed_costs = {key: claim[key] for key in keys}
    agrees, verdict = _judge(source, claim, counted, with_cost=bool(claimed_costs))
    if impossible:
        what = "reading(s) are" if held.subjects is None else "subject(s) gave a reading that is"
        agrees = False
        verdict = (
            f"The held-out data DISAGREE with the table: {impossible:,} {what} impossible in it."
        )
    return Replay(
        claimed_psi=_probability(claim, "psi") if "psi" in claim else None,
        counted_psi=_probability(counted, "psi") if "psi" in counted else None,
        claimed_error=_probability(claim, "error"),
        counted_error=_probability(counted, "error"),
        agrees=agrees,
        verdict=verdict,
        episodes=episodes,
        fewest_rows=fewest,
        unseen=held.unseen,
        claimed_by=source,
        counted=counted,
        impossible=impossible,
        claimed_costs=claimed_costs,
    )


def _play_subjects(
    problem: BaseProblem, policy: Policy, subjects: SubjectRows, seed: int
) -> tuple[Endings, int]:
    """Their endings, and how many met an impossible reading on the way."""
    first_impossible = np.full(len(subjects.classes), np.inf)

    def watch(state: State, rows: np.ndarray, spent: np.ndarray) -> None:
        readings = subjects.outcomes[rows, state.experiment]
        known = (state.steps > 0) & (readings >= 0) & (readings < problem.model.shape[2])
        likeliest = state.log_belief.argmax(axis=0)  # it allows every reading that was believed
        likelihood = problem.model.likelihoods[likeliest, state.experiment, readings * known]
        lost = known & (likelihood == 0)
        first_impossible[rows[lost]] = np.minimum(first_impossible[rows[lost]], state.steps[lost])

    endings = play_subjects(problem, policy, subjects, seed, watch)
    return endings, int(subjects.weights[first_impossible <= endings.steps].sum())


def _probability(figures: Mapping[str, Any], key: str) -> Probability:
    low, high = figures[f"{key}_interval"]
    return Probability(float(figures[key]), (float(low), float(high)))


class _Counter:
    """Counts decisions, where outcomes come from elsewhere than the model."""

    def __init__(self, problem: BaseProblem, policy: Policy, rule: Rule | None, seed: int) -> None:
        self._problem = problem
        self._policy = policy
        self._rule = rule
        self._seed = seed

    def claim(self, episodes: int | None, weakest: str) -> dict[str, Any]:
        """By the model, for the plain thresholds. ψ is that of the class `weakest`."""
        thresholds = tuple(np.atleast_1d(self._rule.stated).tolist()) if self._rule else None
        request = Request(episodes=episodes, seed=self._seed, thresholds=thresholds)
        result = kind_of(self._problem).score(self._problem, self._policy, request)
        row = as_reached(result.to_dict())
        claim = {
            "error": 10 ** (row["error_db"] / 10),
            "error_interval": 10 ** (np.array(row["error_db_interval"]) / 10),
        }
        own = (part for part in row.get("hypotheses", ()) if part["hypothesis"] == weakest)
        return row | claim | next(own, {})

    def count(self, subjects: SubjectRows, endings: Endings) -> dict[str, Any]:
        if self._rule is None:
            decisions = to_decisions(self._problem, endings.actions)
            return count_decisions(self._problem, subjects, decisions, endings.spent)
        spent = endings.steps
        if subjects.outcomes.size:  # a missing reading costs nothing
            spent = np.minimum((subjects.outcomes != NOTHING).sum(axis=1), spent)
        decisions = self._rule.decide(endings.log_belief)
        return count_decisions(self._problem, subjects, decisions, spent)

    def on_lots(self, held: "HeldOut", episodes: int, progress: Progress | None) -> dict[str, Any]:
        """The intervals also cover the populations that the rows could be from.

        Half of those are a Bayesian bootstrap, and the other half also allow outcomes that no row
        has.
        """
        counted = self._on_table(held.probabilities, range(episodes), progress)
        random = np.random.default_rng([self._seed, Purpose.REPLAY])
        size = max(episodes // _RESAMPLES, 200)
        weights = held.counts * held.independence[:, None, None]
        possible = held.counts.sum(axis=0) > 0
        possible[:, : self._problem.model.shape[2]] |= self._problem.model.possible
        others = []
        for k in metered("resampling the rows", range(2 * _RESAMPLES)):
            table = random.gamma(weights + 0.5 * possible * (k >= _RESAMPLES)) + 1e-200 * weights
            numbers = range(episodes + k * size, episodes + (k + 1) * size)
            others.append(self._on_table(table / table.sum(axis=2, keepdims=True), numbers))
        _widen(counted, others)
        for name, part in counted["by_class"].items():
            _widen(part, [other["by_class"][name] for other in others])
        return counted

    def _on_table(
        self, table: np.ndarray, numbers: range, progress: Progress | None = None
    ) -> dict[str, Any]:
        problem = self._problem
        transitions = make_transitions(problem, table[problem.model.class_of])
        source = Simulator(problem, self._policy, (self._seed, Purpose.REPLAY), transitions)
        played = list(source.play(dict.fromkeys(range(len(table)), numbers), progress))
        classes = np.concatenate([part.classes for part in played])
        endings = Endings.joined([part.endings for part in played])
        rows = SubjectRows(np.zeros((len(classes), 0)), classes, np.ones(len(classes)))
        return self.count(rows, endings)


def _widen(counted: dict[str, Any], others: Sequence[Mapping[str, Any]]) -> None:
    for key in counted.keys() & {"error", "mean_cost", "risk", "psi"}:
        values = np.reshape([other[key] for other in others], (2, _RESAMPLES))
        low, high = np.quantile(values, (0.025, 0.975), axis=1, method="weibull")
        ends = counted[f"{key}_interval"]
        counted[f"{key}_interval"] = [float(min(*low, ends[0])), float(max(*high, ends[1]))]


def _judge(
    source: str, claim: Mapping[str, Any], counted: Mapping[str, Any], with_cost: bool
) -> tuple[bool, str]:
    """Whether the counts agree with the claim, and the same in a sentence."""
    faults = []
    low, high = counted["error_interval"]
    if low > _LEEWAY * claim["error_interval"][1]:
        faults.append(f"the error is {counted['error']:.2g}, not {claim['error']:.2g}")
    with_psi = "psi" in claim and "psi" in counted
    if with_psi and 1 - counted["psi_interval"][1] > _LEEWAY * (1 - claim["psi_interval"][0]):
        faults.append(f"ψ is {counted['psi']:.4f}, not {claim['psi']:.4f}")
    if with_cost:
        lows, highs = zip(claim["mean_cost_interval"], counted["mean_cost_interval"], strict=True)
        if max(lows) > _LEEWAY * min(highs):
            faults.append(
                f"the mean cost is {counted['mean_cost']:.4g}, not {claim['mean_cost']:.4g}"
            )
    if faults:
        return False, f"The held-out data DISAGREE with {source}: {' and '.join(faults)}."
    verdict = f"The held-out data do not contradict {source}."
    if high > 10 * claim["error"]:
        verdict += (
            f" But they show only that the error is under {high:.2g}; they cannot confirm "
            f"{claim['error']:.2g}."
        )
    return True, verdict
