"""The text env: a view of the sequential env."""

import string
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from aht_gym._utils import limits
from aht_gym._utils.errors import InputError, one_of, whole_number
from aht_gym.bounds.sequential.regret import ActionValues, why_no_regret
from aht_gym.core.actions import unmasked
from aht_gym.core.beliefs import class_log_belief, posterior
from aht_gym.core.policy import sample_actions
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.streams import family_of, streams_from
from aht_gym.envs.common.options import check_reset_options
from aht_gym.envs.sequential.env import SequentialTestingEnv
from aht_gym.envs.sequential.episodes import SequentialEpisodes
from aht_gym.envs.text import wording
from aht_gym.envs.text.replies import read_reply
from aht_gym.envs.text.space import Prompt
from aht_gym.envs.text.tasks import TIERS, draw_task
from aht_gym.files.loading import ProblemSource
from aht_gym.scorecards.table import kind_of

Conversation = Sequence[Mapping[str, str]]
"""Messages with a `role`, "user" or "assistant", and their `content`."""
Step = tuple[str, float, bool, bool, dict[str, Any]]

CAUSES = ("tests", "stopping", "declaring", "bad_replies")
"""What a step's regret can come from."""
MOST_BAD_REPLIES = 3
_BAD_UNDER_A_BUDGET = 0.1  # the cost of a bad reply, where a wrong declaration costs 1
# The options that are passed on to the sequential env.
_OF_THE_AIM = ("penalty", "max_error", "budget", "costs", "horizon", "inconclusive")
_OF_THE_MODEL = ("smoothing", "trust_table", "max_uses", "classes", "hypotheses_in", "pass_mark")
_OF_THE_OUTCOMES = ("true_model", "replay", "label")
_LONGEST = 10_000_000  # characters
_LONGEST_FRESH = 100_000
_ROUNDING = 1e-9  # a regret under this share of the value is none


class TextEnv(gym.Env[str, str]):
    """Sequential hypothesis testing in words.

    ## Description

    This is `SequentialTestingEnv` for a language model, on your problem or on fresh small tasks.

    ## Action Space

    A text. It may reason freely, and its last line is `TEST name` or `DECLARE name`. The name must
    match exactly, but for letter case and spacing. The usual wrappings are peeled off, such as bold
    type, a code block or a box. A command inside thinking does not count.

    ## Observation Space

    A text: first the task, and then each test's outcome.

    ## Rewards

    As in `SequentialTestingEnv`. A reply that is unreadable or illegal is told why, and costs as
    much as the most expensive test.

    ## Starting State

    A fresh task has invented names, in shuffled order. A seed fixes the task, the truth, and what
    each test would show, whatever their order. So a group of rollouts can share a start.

    ## Episode End

    At a declaration. The third bad reply counts as the worst one, so stalling never pays.

    Every `info` has `bad_reply`, and the keys of the sequential env. Wherever the optimum is exact
    it also has `least_risk`, the step's `regret`, and `regret_from`, which divides that by cause.

    ## Arguments

    Args:
        model: As in the sequential env. With none, each episode is a fresh small task.
        tier: Of those tasks: "easy", "medium", which is the default, or "hard".
        show_posterior: Each observation also gives the posterior, which spares the arithmetic.
        reward: "decision", "expected", "shaped" or "regret", as in the sequential env.
        render_mode: "ansi" renders the conversation so far.
        **options: The sequential env's penalty, max_error, budget, costs, horizon, inconclusive,
            smoothing, trust_table, max_uses, classes, hypotheses_in, pass_mark, true_model, replay
            and label. They need a `model`.
    """

    metadata = {"render_modes": ["ansi"], "render_fps": 1}  # noqa: RUF012

    def __init__(
        self,
        model: ProblemSource | None = None,
        *,
        tier: str | None = None,
        show_posterior: bool = False,
        reward: str = "decision",
        render_mode: str | None = None,
        **options: object,
    ) -> None:
        for key in options:
            one_of("env option", key, _OF_THE_AIM + _OF_THE_MODEL + _OF_THE_OUTCOMES)
        options = {key: x for key, x in options.items() if x is not None}
        if model is None and options:
            raise InputError(f"{next(iter(options))} needs a model: a fresh task has its own.")
        if model is not None and tier is not None:
            raise InputError("A tier is for fresh tasks, so it cannot go with a model.")
        self._tier = TIERS[one_of("tier", tier or "medium", TIERS)] if model is None else None
        self.render_mode = render_mode and one_of("render_mode", render_mode, ["ansi"])
        self._said: list[str] = []
        self._show_posterior = show_posterior
        self._reward = reward
        self.ended = True
        self.bad_replies = 0
        if self._tier:
            model = draw_task(self._tier, np.random.default_rng(0))
        self._pose(model, options)
        known = self.problem.model
        names = (*known.hypotheses, *known.labels, *known.experiments, *known.outcomes)
        letters = "".join(sorted({*string.printable, *"".join(names)}))
        self.observation_space = Prompt(_LONGEST_FRESH if self._tier else _LONGEST, charset=letters)
        self.action_space = gym.spaces.Text(100_000, min_length=0, charset=letters)

    def _pose(self, model: ProblemSource | None, options: dict[str, Any]) -> None:
        self._env = SequentialTestingEnv(
            model, observation="counts", reward=self._reward, **options
        )
        self.problem: SequentialProblem = self._env.problem
        cells = self.problem.model.likelihoods.size
        whole_number("The size M·U·Y of a table in words", cells, 1, limits.TEXT_CELLS)
        exact = not (self._env.episodes.options.other_outcomes or why_no_regret(self.problem))
        self._values = ActionValues(self.problem) if exact else None
        self.losses = cast(SequentialEpisodes, self._env.episodes).priced.losses
        free = self.problem.budget is not None
        self.bad_reply_cost = _BAD_UNDER_A_BUDGET if free else max(self.problem.positive_costs)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[str, dict[str, Any]]:
        check_reset_options(options or {}, "truth")
        super().reset(seed=seed)
        if self._tier:
            self._pose(draw_task(self._tier, self.np_random), {})
        self._key = int(self.np_random.integers(2**63))
        self._env.reset(seed=self._key, options=options)
        self.bad_replies = 0
        self.ended = False
        warning = (
            f"A reply that cannot be followed costs {self.bad_reply_cost:.6g}, and "
            f"{MOST_BAD_REPLIES} of them end the task with the worst declaration."
        )
        task = wording.statement(self.problem, self.losses)
        text = "\n".join([task, self._what_is_left(), warning, wording.HOW_TO_REPLY])
        self._said = [text]
        return text, self._info()

    def _info(self, **regrets: float) -> dict[str, Any]:
        """From the step's regrets by cause. It has all the keys, as Minari's recorder needs."""
        info = SequentialEpisodes.blank_info | {"bad_reply": False}
        if self._values:
            info |= {"least_risk": self._values.least_risk, "regret": sum(regrets.values(), 0.0)}
            info["regret_from"] = dict.fromkeys(CAUSES, 0.0) | regrets
        return info

    def render(self) -> Any:
        return "\n\n".join(self._said) if self.render_mode else None

    def step(self, action: str) -> Step:
        if self.ended:
            raise ResetNeeded("Call reset() before this step().")
        if not isinstance(action, str):
            raise InputError(f"A reply is a text, not {type(action).__name__}.")
        step = self._follow(action)
        self._said += [action, step[0]]
        return step

    def _follow(self, reply: str) -> Step:
        try:
            chosen = read_reply(self.problem, reply)
        except InputError as error:
            return self._bad_reply(str(error))
        if not self._env.action_masks()[chosen]:
            return self._bad_reply("That test cannot be done now.")
        return self._act(chosen)

    def forfeit(self) -> Step:
        """A last step, with the worst declaration, so that giving up never pays."""
        model = self.problem.model
        beliefs = posterior(class_log_belief(model, self._env.episodes.state.log_belief))[:, 0]
        worst = model.shape[1] + int((beliefs @ self.losses).argmax())
        _, reward, _, _, info = self._act(worst)
        if self._values:
            info["regret_from"] = dict.fromkeys(CAUSES, 0.0) | {"bad_replies": info["regret"]}
        return "The task has ended, with the worst declaration.", reward, True, False, info

    def baseline(self, name: str) -> Callable[[Conversation], str]:
        """A built-in agent, such as "uniform", "info-gain" or "optimal", as `evaluate` takes one.

        It gives the next reply to a conversation. It reads this env's state, and not the text.
        """
        baselines = kind_of(self.problem).baselines
        policy_for = lru_cache(maxsize=1)(baselines[one_of("baseline", name, baselines)])

        def reply(conversation: Conversation) -> str:
            problem = self.problem
            state = self._env.episodes.state
            streams = streams_from(np.array([family_of((self._key, int(state.steps[0])))], "u8"))
            actions = sample_actions(policy_for(problem).choose(state), streams)
            action = int(unmasked(problem, state, actions)[0])
            tests = problem.model.experiments
            if action < len(tests):
                return f"TEST {wording.quoted(tests[action])}"
            answers = (*problem.model.labels, wording.INCONCLUSIVE)
            return f"DECLARE {wording.quoted(answers[action - len(tests)])}"

        return reply

    def _what_is_left(self) -> str:
        legal = self._env.action_masks()[: self.problem.model.shape[1]]
        state = self._env.episodes.state
        return wording.what_is_left(self.problem, state, legal, self._show_posterior)

    def _act(self, action: int) -> Step:
        model = self.problem.model
        episodes = self._env.episodes
        regrets = self._regrets(action)
        if action < model.shape[1]:  # each reading of each test has a random stream of its own
            assert episodes.state.uses is not None
            repeat = int(episodes.state.uses[0, action])
            episodes.seed(np.array([family_of((self._key, action, repeat))], np.uint64))
        _, reward, self.ended, _, info = self._env.step(action)
        info = self._info(**regrets) | info
        if self.ended:
            truth = wording.quoted(model.hypotheses[info["truth"]])
            return f"The task has ended. The truth was {truth}.", reward, True, False, info
        seen = info["outcome"]
        shown = wording.quoted(model.outcomes[seen]) if seen >= 0 else "nothing that can be read"
        test = wording.quoted(model.experiments[action])
        return f"Test {test} gave {shown}. {self._what_is_left()}", reward, False, False, info

    def _regrets(self, action: int) -> dict[str, float]:
        """Going on or stopping is one choice, and which test or which answer is another."""
        if not self._values:
            return {}
        values = self._values.of_actions(self._env.episodes.state)[0]
        tests, declarations = np.split(values, [self.problem.model.shape[1]])
        reads = action < len(tests)
        best_of_its_kind = (tests if reads else declarations).min()
        found = {
            "tests" if reads else "declaring": values[action] - best_of_its_kind,
            "stopping": best_of_its_kind - values.min(),
        }
        return {cause: float(x) for cause, x in found.items() if x > _ROUNDING * values.min()}

    def _bad_reply(self, reason: str) -> Step:
        self.bad_replies += 1
        if self.bad_replies >= MOST_BAD_REPLIES:
            text, reward, _, _, info = self.forfeit()
        else:
            text = f"{self._what_is_left()} {wording.HOW_TO_REPLY}"
            reward = 0.0
            info = self._info()
        if self._values:
            info["regret"] += self.bad_reply_cost
            info["regret_from"]["bad_replies"] += self.bad_reply_cost
        text = f"That reply cannot be followed. {reason} {text}"
        return text, reward - self.bad_reply_cost, self.ended, False, info | {"bad_reply": True}
