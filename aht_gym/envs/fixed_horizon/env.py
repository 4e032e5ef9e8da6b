"""The env with a fixed horizon, single and natively vectorised."""

from typing import Unpack

from gymnasium.vector import AutoresetMode

from aht_gym.core.thresholds import Threshold
from aht_gym.envs.common.base import EnvBase, Fixed
from aht_gym.envs.common.keywords import SharedKeywords
from aht_gym.envs.common.single import SingleEnv
from aht_gym.envs.common.vector import NativeVectorEnv
from aht_gym.envs.fixed_horizon.episodes import FixedHorizonEpisodes
from aht_gym.envs.fixed_horizon.options import FixedHorizonOptions
from aht_gym.files.loading import ProblemSource, Target


class FixedHorizonKeywords(SharedKeywords, total=False):
    epsilon: float | None
    target: Target
    truth: str | None
    threshold: Threshold | None


class _FixedHorizon(EnvBase):
    kind = "fixed-horizon"
    options_type = FixedHorizonOptions
    episodes_type = FixedHorizonEpisodes

    epsilon = Fixed("episodes.problem.epsilon")
    target = Fixed("episodes.problem.target")
    threshold = Fixed("episodes.rule.stated")
    truth = Fixed("episodes.options.truth")


class HypothesisTestingEnv(_FixedHorizon, SingleEnv):
    """Fixed-horizon active hypothesis testing.

    ## Description

    One of M hypotheses is true. The agent does N experiments, each with one of Y noisy outcomes,
    and then a hypothesis is declared, or the test is called inconclusive (ℵ). In the problem P1
    only the target may be declared; in the symmetric problem P2, any hypothesis may.

    ρ is the posterior. The confidence in hypothesis i is C = log ρ(i)/(1 − ρ(i)), and ΔC is its
    gain over the episode. The rule declares i if ΔC reaches the threshold θ.

    ## Action Space

    `Discrete(U)`: the experiment. A single env also takes its name.

    With `decision="agent"` it is `Discrete(U + M + 1)`: the experiments, then a declaration of each
    hypothesis or class, then ℵ. `action_masks()` says which are legal. It is boolean, so
    `action_space.sample` needs `mask.astype(np.int8)`. A masked action does what a legal one would,
    so it never gains anything: the first legal experiment, or at the horizon ℵ.

    ## Observation Space

    | `observation` | Holds, in float32 | Use it for |
    | --- | --- | --- |
    | `belief` | ρ [M], and then log ρ [M] | the baselines, and rules of your own |
    | `features` | the belief, scaled: [2M − 1], or [3M + 1] in P2 | an ordinary network |
    | `experiments` | a row of features for each experiment [U, 28] | a network that they share |
    | `counts` | how often each outcome [U·Y] and experiment [U] came | a network that must infer |
    | `outcome` | the last experiment [U] and outcome [Y], one-hot | a recurrent network |
    | `reading` | the last experiment [U], and its reading [1] | the same, on continuous readings |

    The last three do not use the model. Each vector ends with one more entry: the share of the
    horizon that is left. If uses are limited, the share of each experiment's that is left [U]
    stands before it.

    ## Rewards

    A miss costs 1, and a wrong declaration c, which θ sets. In P2 with an uneven prior,
    both are divided by M times the prior of the hypothesis that is missed or declared.

    | `reward` | Pays |
    | --- | --- |
    | `loss` | at the end: minus the Bayes loss, ρ(i) for ℵ and c(1 − ρ(i)) for declaring i |
    | `decision` | at the end: +1 if correct, −c if wrong, 0 for ℵ |
    | `expected` | its posterior mean; with `truth="target"`, 1 − e^(θ−ΔC) for declaring |
    | `shaped` | each step: the mean of Φ(next) − Φ(now), where the potential Φ ends at `expected` |
    | `confidence` | each step's gain in C; in P2, in Σ ρ(i) C_i |

    An agent that decides under `confidence` is also paid `expected` for that.

    ## Starting State

    The belief is the prior, and the truth is drawn from it. `reset(options={"truth": j})` fixes the
    truth of one episode.

    ## Episode End

    `terminated` after N experiments, or one step later if the agent decides. Unpack `truncated`.

    Each `info` has `outcome`, which is −1 at a declaration step. The last also has `decision` (an
    index, or `INCONCLUSIVE`), `truth`, `confidence` (C) and `confidence_gain` (ΔC). Those two are
    of the target, or else of the likeliest hypothesis. Nothing reveals the truth earlier.

    ## Arguments

    Unknown `options` are refused, with the nearest name suggested. These can be read from a built
    env, and setting one raises. Stable-Baselines3's `set_attr` reaches only the outermost wrapper,
    where a new attribute means nothing.

    Args:
        model: A `Model`, a `Problem`, a model file, its contents as a dict, or a built-in name.
        models: A list of those, in place of `model` or the id's own. Each episode draws one, which
            `info["model"]` numbers, and `problems` lists their problems. They may differ in size
            only with "experiments". An action that a model lacks is masked, and acts as action 0.
        observe_table: Append the model's table [M, U, Y], flattened, to a vector observation.
        horizon: N. By default the model's own, or else 200.
        epsilon: How often a true hypothesis may be missed. By default min(0.05, 10/N).
        target: A name, an index, or None for P2. By default the model's own, or else 0.
        preset: "train", which the dense ids pass, picks "features", "shaped" with the scale "auto",
            "rule", "balanced", and the truth "target" if there is one. A given option overrides it.
        observation: One of those above. By default "belief".
        reward: One of those above. By default "loss".
        reward_scale: Multiplies every reward. By default 1. "auto", for `shaped`, is 4 over its
            standard deviation under random play, to two digits.
        decision: Who decides: the threshold "rule", by default, or the "agent".
        truth: Drawn from the "prior", by default, or always the "target".
        threshold: "balanced", the default; "calibrated", that of DAS; "theory"; a number; or one
            for each hypothesis.
        smoothing, trust_table, max_uses, classes, hypotheses_in, pass_mark: As in `load_problem`.
        probes: How many different experiments each step does at once. An action is then a set.
        true_model: Where outcomes come from, while the belief and the threshold keep to `model`.
            Of a list, each episode draws one.
        replay, label: A data file to draw outcomes from, and its column of truths.
        info: "usual", by default; or "constant", so that every `info` has all the keys.
        render_mode: "ansi" or "rgb_array": the belief, and ΔC against θ, over time.
    """

    def __init__(
        self, model: ProblemSource | None = None, **options: Unpack[FixedHorizonKeywords]
    ) -> None:
        self._set_up(self._read_options(model, options))


class HypothesisTestingVectorEnv(_FixedHorizon, NativeVectorEnv):
    """`num_envs` copies of `HypothesisTestingEnv`, stepped together by compiled kernels.

    It takes that env's options too. After `reset(seed=s)`, copy k follows the very trajectory of
    a single env seeded with s + k. With `models`, each copy keeps one, and each model needs a copy.

    Args:
        num_envs: The number of copies.
        autoreset_mode: "NextStep", by default; "SameStep"; or "Disabled".
        max_episode_steps: Truncate episodes, as Gymnasium's `TimeLimit` does.
    """

    def __init__(
        self,
        num_envs: int = 1,
        model: ProblemSource | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **options: Unpack[FixedHorizonKeywords],
    ) -> None:
        checked = self._read_options(model, options)
        self._set_up(checked, num_envs, autoreset_mode, max_episode_steps)
