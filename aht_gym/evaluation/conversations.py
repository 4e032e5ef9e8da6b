"""Score an agent that replies in words, on the text env."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.atomic import writing_to
from aht_gym._utils.errors import InputError, whole_number
from aht_gym.core.streams import family_of
from aht_gym.envs.text.env import CAUSES, TextEnv
from aht_gym.files.writing import check_writable, to_json
from aht_gym.simulation.request import Request
from aht_gym.simulation.rollout import Progress

FORMAT = 1
"""Of each line of a file of transcripts."""
_EPISODES = 100
_UNSEEN = 3  # episodes, by the rule of three

Interval = tuple[float, float]
Transcript = dict[str, Any]


@dataclass(frozen=True)
class TextResult:
    """How an agent did on the text env. Each figure has its 95% interval.

    Attributes:
        excess_risk, excess_risk_interval: Its risk less the best policy's, from the regrets of its
            steps. None where the optimum is not exact, as are the next three.
        least_risk: The best policy's risk, as a mean over the tasks that were played.
        regret_shares, regret_shares_intervals: The share of the regret that came from choosing
            `tests`, from `stopping` too early or too late, from `declaring`, and from
            `bad_replies`.
        risk, risk_interval: The mean of what it really paid. This is noisier than the excess.
        bad_replies, bad_replies_interval: The share of its replies that could not be followed.
        episodes: How many were finished.
        failure: The agent's error, if that ended the scoring early.
        transcripts: For each episode, its `seed`, `messages` and figures.
    """

    excess_risk: float | None
    excess_risk_interval: Interval | None
    least_risk: float | None
    regret_shares: dict[str, float] | None
    regret_shares_intervals: dict[str, Interval] | None
    risk: float
    risk_interval: Interval
    bad_replies: float
    bad_replies_interval: Interval
    episodes: int
    failure: str | None
    transcripts: list[Transcript] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The figures, as plain values, without the transcripts."""
        return {key: x for key, x in asdict(self).items() if key != "transcripts"}


def score_conversations(
    env: gym.Env[str, str],
    agent: object,
    request: Request,
    path: str | os.PathLike[str] | None,
    progress: Progress | None,
) -> TextResult:
    """Each finished episode is on disk before the next begins."""
    if not callable(agent):
        raise InputError("On the text env, an agent is a function from a conversation to a reply.")
    if request.method == "exact" or request.precision:
        raise InputError("The text env is scored by playing a given number of episodes.")
    episodes = _EPISODES if request.episodes is None else request.episodes
    episodes = whole_number("The number of episodes", episodes, 1, limits.EPISODES)
    if path is not None:
        check_writable(Path(path), overwrite=False)
    transcripts: list[Transcript] = []
    failure = None
    for k in range(episodes):
        try:
            transcripts.append(_play(env, agent, family_of((*request.key, k))))
        except Exception as error:
            if not transcripts:
                raise
            failure = f"{type(error).__name__}: {error}"
            warnings.warn(
                f"The agent failed in episode {k + 1}, so the result is of the {k} before it. "
                f"{failure}",
                stacklevel=3,
            )
            break
        if path is not None:
            _append(Path(path), transcripts[-1])
        if progress:
            progress((k + 1) / episodes)
    return _summary(transcripts, failure)


def _play(
    env: gym.Env[str, str], agent: Callable[[list[dict[str, str]]], str], seed: int
) -> Transcript:
    text, info = env.reset(seed=seed)
    inner = env.unwrapped
    assert isinstance(inner, TextEnv)
    problem = inner.problem
    losses = inner.losses
    record: Transcript = {"format": FORMAT, "seed": seed, "least_risk": info.get("least_risk")}
    record |= {"replies": 0, "bad_replies": 0, "regret_from": dict.fromkeys(CAUSES, 0.0)}
    messages = [{"role": "user", "content": text}]
    ended = False
    while not ended:
        reply = agent([dict(message) for message in messages])
        text, _, ended, truncated, info = env.step(reply)
        if truncated and not ended:
            raise InputError("A time limit cut an episode short. The env ends every one by itself.")
        messages += [{"role": "assistant", "content": reply}, {"role": "user", "content": text}]
        record["replies"] += 1
        record["bad_replies"] += info["bad_reply"]
        for cause, regret in info.get("regret_from", {}).items():
            record["regret_from"][cause] += regret
    paid = losses[problem.model.class_of[info["truth"]], info["decision"]]
    paid += record["bad_replies"] * inner.bad_reply_cost + (0 if problem.budget else info["cost"])
    return record | {"paid": float(paid), "worst_loss": float(losses.max()), "messages": messages}


def _append(path: Path, transcript: Transcript) -> None:
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8", errors="backslashreplace") as file:
            file.write(to_json(transcript) + "\n")


def _summary(transcripts: Sequence[Transcript], failure: str | None) -> TextResult:
    def column(key: str) -> np.ndarray:
        return np.array([transcript[key] for transcript in transcripts], dtype=float)

    ones = np.ones(len(transcripts))
    worst = column("worst_loss").max()
    risk, risk_interval = _ratio(column("paid"), ones, worst)
    bad, bad_interval = _ratio(column("bad_replies"), column("replies"), 1.0, most=1.0)
    exact = transcripts[0]["least_risk"] is not None
    parts = {key: np.array([x["regret_from"][key] for x in transcripts]) for key in CAUSES}
    regrets = np.sum(list(parts.values()), axis=0)
    blunder = max(regrets.max(), worst)  # a rare one may be far greater than any that was seen
    excess, excess_interval = _ratio(regrets, ones, blunder)
    shares = {key: _ratio(x, regrets, blunder, most=1.0) for key, x in parts.items()}
    return TextResult(
        excess_risk=excess if exact else None,
        excess_risk_interval=excess_interval if exact else None,
        least_risk=float(column("least_risk").mean()) if exact else None,
        regret_shares={key: x[0] for key, x in shares.items()} if exact else None,
        regret_shares_intervals={key: x[1] for key, x in shares.items()} if exact else None,
        risk=risk,
        risk_interval=risk_interval,
        bad_replies=bad,
        bad_replies_interval=bad_interval,
        episodes=len(transcripts),
        failure=failure,
        transcripts=list(transcripts),
    )


def _ratio(
    above: np.ndarray, below: np.ndarray, unseen: float, most: float = math.inf
) -> tuple[float, Interval]:
    """Σ above / Σ below, by the delta method. It allows for three more episodes of `unseen`.

    A share, which has a `most`, gets the same allowance below.
    """
    from scipy.special import stdtrit

    total = below.sum()
    ratio = float(above.sum() / total) if total else 0.0
    if len(above) < 2 or not total:
        return ratio, (0.0, most)
    noise = (above - ratio * below).std(ddof=1) * math.sqrt(len(above))
    half = float(stdtrit(len(above) - 1, 0.975) * noise / total)
    reach = math.hypot(half, _UNSEEN * unseen / total)
    below_by = half if math.isinf(most) else reach
    return ratio, (max(ratio - below_by, 0.0), min(ratio + reach, most))
