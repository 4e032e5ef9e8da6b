"""The sequential environment, single and natively vectorised."""

import os
from typing import Unpack

from gymnasium.vector import AutoresetMode

from aht_gym.core.problems.prices import Costs, Penalty
from aht_gym.envs.common.base import EnvBase, Fixed
from aht_gym.envs.common.keywords import SharedKeywords
from aht_gym.envs.common.single import SingleEnv
from aht_gym.envs.common.vector import NativeVectorEnv
from aht_gym.envs.sequential.episodes import SequentialEpisodes
from aht_gym.envs.sequential.options import SequentialOptions
from aht_gym.files.loading import ProblemSource


class SequentialKeywords(SharedKeywords, total=False):
    penalty: Penalty | None
    max_error: float | None
    budget: float | None
    costs: Costs | str | os.PathLike[str] | None
    inconclusive: float | None
    step_cost: float | None
    threshold: float | str | None


class _Sequential(EnvBase):
    kind = "sequential"
    options_type = SequentialOptions
    episodes_type = SequentialEpisodes

    penalty = Fixed("episodes.penalty")
    max_error = Fixed("episodes.problem.max_error")
    budget = Fixed("episodes.problem.budget")
    costs = Fixed("episodes.problem.costs")
    inconclusive = Fixed("episodes.problem.inconclusive")
    threshold = Fixed("episodes.options.threshold")


class SequentialTestingEnv(_Sequential, SingleEnv):
    """Active hypothesis testing in which each reading costs, and the agent stops when it likes.

    ## Description

    One of M hypotheses is true. The agent pays for experiments until it declares one of them, or ℵ.
    Its return is minus the Bayes risk.

    ## Action Space

    `Discrete(U + M + 1)`: the experiments, then a declaration of each hypothesis, then ℵ. Those
    that the cap, the budget or a limit on uses rules out are masked, and declare the best. With
    `decision="rule"` it is `Discrete(U)`, and the env declares once a posterior reaches
    `threshold`.

    ## Observation Space

    As in `HypothesisTestingEnv`. The horizon is a cap on the readings. Under a budget, the share of
    it that is left stands just before the time.

    ## Rewards

    | `reward` | Pays minus each experiment's cost, and at the end minus |
    | --- | --- |
    | `decision` | the penalty if the declaration is wrong, or the price of ℵ |
    | `expected` | the same, averaged over the posterior |
    | `shaped` | `expected`, spread over the steps by a guess at the cost to come |

    `confidence` adds each step's gain in Σ ρ(i) C_i, the mean log-odds. Only an agent that stops by
    itself is then charged `expected`, and it gains nothing past the default `threshold`.
    `regret` instead pays minus Q*(state, action) − V*(state), where `optimal` is exact.

    With a `max_error`, `penalty` is the least at which the best-paid test keeps to it.

    ## Starting State

    As in `HypothesisTestingEnv`.

    ## Episode End

    `terminated` at a declaration. Unpack `truncated`. Each `info` has `outcome`; the last also has
    `decision`, `truth`, `samples` and `cost`.

    ## Arguments

    Unknown `options` are refused, with the nearest name suggested.

    Args:
        model: A `Model`, a problem, a model file, its contents as a dict, or a built-in name.
        models, observe_table: As in `HypothesisTestingEnv`.
        penalty, max_error, budget, costs, horizon, inconclusive: As in `SequentialProblem`. By
            default the model's own.
        preset: "train", which the dense ids pass, picks "features", "shaped" with its scale, and
            "rule"; and the threshold "tuned" where tests run out.
        observation: By default "belief".
        reward: One of those above. By default "decision".
        decision: Who stops: the "agent", by default, or a "rule". A `threshold` makes it "rule".
        threshold: The posterior at which the rule stops; or "tuned", where `info-gain` does best
            to. By default the log-odds are log(L·D), for the penalty L and the nats D that a unit
            of cost buys. That is Chernoff's stop, which nears the best one as L grows.
        smoothing, trust_table, max_uses, classes, hypotheses_in, pass_mark: As in `load_problem`.
        probes, step_cost: The most experiments that a step does at once, and the cost of a step.
        reward_scale, true_model, replay, label, info, render_mode: As in `HypothesisTestingEnv`.
    """

    def __init__(
        self, model: ProblemSource | None = None, **options: Unpack[SequentialKeywords]
    ) -> None:
        self._set_up(self._read_options(model, options))


class SequentialTestingVectorEnv(_Sequential, NativeVectorEnv):
    """`num_envs` copies of `SequentialTestingEnv`, as in `HypothesisTestingVectorEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        model: ProblemSource | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **options: Unpack[SequentialKeywords],
    ) -> None:
        checked = self._read_options(model, options)
        self._set_up(checked, num_envs, autoreset_mode, max_episode_steps)
