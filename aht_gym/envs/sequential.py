"""The sequential environment, single and natively vectorised."""

from aht_gym.envs.base import EnvBase, Fixed
from aht_gym.envs.single import HypothesisTestingEnv
from aht_gym.envs.vector import HypothesisTestingVectorEnv


class _SequentialBase(EnvBase):
    _kind = "sequential"

    penalty = Fixed("episodes.penalty")
    max_error = Fixed("episodes.problem.max_error")
    budget = Fixed("episodes.problem.budget")
    costs = Fixed("episodes.problem.costs")
    inconclusive = Fixed("episodes.problem.inconclusive")
    threshold = Fixed("episodes.options.threshold")


class SequentialTestingEnv(_SequentialBase, HypothesisTestingEnv):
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

    As in `HypothesisTestingEnv`. Time runs to the cap, and before it stands any budget's share
    left.

    ## Rewards

    | `reward` | Pays minus each experiment's cost, and at the end minus |
    | --- | --- |
    | `decision` | the penalty if the declaration is wrong, or the price of ℵ |
    | `expected` | the same, averaged over the posterior |
    | `shaped` | `expected`, spread over the steps by a guess at the cost to come |

    With a `max_error`, `penalty` is the one at which the best test errs about that often.

    ## Episode End

    `terminated` at a declaration. Never `truncated`. Each `info` has `outcome`; the last also has
    `decision`, `truth`, `samples` and `cost`.

    ## Arguments

    | Argument | Default | Meaning |
    | --- | --- | --- |
    | `penalty`, `max_error` or `budget` | the model's | as in `SequentialProblem` |
    | `costs`, `horizon`, `inconclusive` | the model's | likewise |
    | `observation`, `reward` | `belief`, `decision` | above |
    | `decision` | `agent` | who stops. A `threshold` makes it `rule` |
    | `threshold` | none | a posterior; by default the one that is best to first order |

    `model`, `smoothing`, `trust_table`, `replay`, `label`, `info` and `render_mode` are as in
    `HypothesisTestingEnv`.
    """


class SequentialTestingVectorEnv(_SequentialBase, HypothesisTestingVectorEnv):
    """`num_envs` copies of `SequentialTestingEnv`, stepped together."""
