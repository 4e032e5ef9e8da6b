"""The text env as tools, for TRL's `environment_factory`."""

from collections.abc import Sequence

from aht_gym._utils.errors import InputError
from aht_gym.envs.text import wording
from aht_gym.envs.text.env import MOST_BAD_REPLIES, Conversation, TextEnv

_HOW_TO_REPLY = "Call the tool test to do a test, and the tool declare to give your answer."


class TextTools:
    """TRL makes a tool of every public method but `reset` and `get_reward`.

    Args:
        env: By default, fresh tasks of the medium tier, paid by their regret.
    """

    def __init__(self, env: TextEnv | None = None) -> None:
        self._env = env or TextEnv(reward="regret")
        self._reward = 0.0

    def reset(self, seed: int | None = None, **columns: object) -> str:
        """TRL passes a row of its data set. The rollouts of one row share its `seed`."""
        if seed is None and columns:
            raise InputError(
                "This row has no seed, so its rollouts would get different tasks, and GRPO "
                "compares them with each other. Give the data set a column named seed, such as "
                "0, 1, 2, ..."
            )
        text, _ = self._env.reset(seed=seed)
        self._reward = 0.0
        return text.replace(wording.HOW_TO_REPLY, _HOW_TO_REPLY)

    def test(self, name: str) -> str:
        """Do one test, and pay its cost.

        Args:
            name: The name of the test.

        Returns:
            Its outcome, and what is left.
        """
        return self._step("TEST", name)

    def declare(self, name: str) -> str:
        """Give your answer, which ends the task.

        Args:
            name: The name of the answer.

        Returns:
            What the truth was.
        """
        return self._step("DECLARE", name)

    def get_reward(self) -> float:
        """The episode's return. A rollout that never declared gets the worst declaration."""
        if not self._env.ended:
            self._reward += self._env.forfeit()[1]
        return self._reward

    def _step(self, command: str, name: object) -> str:
        if self._env.ended:
            return "The task has ended."
        text, reward, *_ = self._env.step(f"{command} {name}".replace("\n", " "))
        self._reward += reward
        return text.replace(wording.HOW_TO_REPLY, _HOW_TO_REPLY)


def charge_failed_calls(
    completions: Sequence[Conversation], environments: Sequence[TextTools], **columns: object
) -> list[float]:
    """A reward function for TRL, which charges each failed call as a bad reply.

    TRL itself answers a call of an unknown tool, or one with wrong arguments, so the tools
    never hear of it. This is no method, as TRL would offer that to the model as a tool.

    Args:
        completions, environments, **columns: TRL passes these.

    Returns:
        For each rollout, what `get_reward` leaves out.
    """
    rewards = []
    for messages, tools in zip(completions, environments, strict=True):
        answers = [x["content"] for x in messages if x["role"] == "tool"]
        failed = sum(str(answer).startswith("{'error':") for answer in answers)
        charge = failed * tools._env.bad_reply_cost
        if tools._env.bad_replies < MOST_BAD_REPLIES <= tools._env.bad_replies + failed:
            charge += tools._env.losses.max()  # so many would have ended the task at its worst
        rewards.append(-float(charge))
    return rewards
