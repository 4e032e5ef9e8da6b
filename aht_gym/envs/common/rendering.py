"""Text and picture of an episode so far: belief, and confidence against the threshold."""

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.compiling import compiled
from aht_gym._utils.errors import unmistakable, whole_number
from aht_gym.core.beliefs import Rule, certain_confidence, class_log_belief, posterior
from aht_gym.core.problems.base import INCONCLUSIVE, BaseProblem
from aht_gym.core.state import State
from aht_gym.core.transitions import transitions_of

_UNDECIDED = -2
_MOST_SHOWN = 8
_BLOCKS = "▁▂▃▄▅▆▇█"


class Recording:
    """The experiments and outcomes of `count` episodes, from which a frame's beliefs are rebuilt.

    Stable-Baselines3 makes envs with a render mode by default, so keeping this must cost little.
    """

    def __init__(self, problem: BaseProblem, count: int) -> None:
        whole_number("num_envs × horizon, to render,", count * problem.horizon, 1, limits.ENV_CELLS)
        self.problem = problem
        self.decisions = np.full(count, _UNDECIDED)
        self.events = np.zeros((count, problem.horizon, 2), dtype=np.int16)

    def restart(self, which: np.ndarray) -> None:
        self.decisions[which] = _UNDECIDED
        self.events[which] = -1

    def add(self, state: State, experiments: np.ndarray) -> None:
        _record(self.events, state.steps, experiments, state.outcome)

    def render(self, episode: int, steps: int, mode: str, rule: Rule) -> str | np.ndarray:
        model = self.problem.model
        transitions = transitions_of(self.problem)
        state = transitions.start(1)
        path = np.repeat(state.log_belief, steps + 1, axis=1)
        for step, event in enumerate(self.events[episode, :steps].astype(np.int64), start=1):
            transitions.update(state, event[:1], event[1:])
            path[:, step] = state.log_belief[:, 0]
        beliefs = posterior(class_log_belief(model, path))
        names = model.labels
        which, levels = rule.candidate(path)
        certain = certain_confidence(self.problem)
        gains = levels.clip(-certain, certain) - rule.start[which]
        threshold = float(rule.thresholds[which[-1]])
        shown = np.sort(np.argsort(-beliefs[:, -1], kind="stable")[:_MOST_SHOWN])
        title = f"step {steps} of {self.problem.horizon}"
        decision = self.decisions[episode]
        if decision == INCONCLUSIVE:
            title += ": inconclusive"
        elif decision != _UNDECIDED:
            title += f": declared {unmistakable(names[decision])}"
        elif steps and self.events[episode, steps - 1, 1] in range(model.shape[2]):
            experiment, outcome = self.events[episode, steps - 1]
            title += f": {model.experiments[experiment][:24]} gave {model.outcomes[outcome][:24]}"
        curves = {names[m]: beliefs[m] for m in shown}
        if mode == "ansi":
            return _text(title, curves, gains, threshold)
        return _picture(title, curves, gains, threshold, self.problem.horizon)


@compiled
def _record(
    events: np.ndarray, steps: np.ndarray, experiments: np.ndarray, outcomes: np.ndarray
) -> None:
    for e in range(len(steps)):
        if outcomes[e] >= 0:
            events[e, steps[e] - 1, 0] = experiments[e]
            events[e, steps[e] - 1, 1] = outcomes[e]


def _sparkline(values: np.ndarray, low: float, high: float) -> str:
    picked = values[np.linspace(0, len(values) - 1, min(len(values), 50)).round().astype(int)]
    heights = (picked - low) / max(high - low, 1e-12) * len(_BLOCKS)
    return "".join(_BLOCKS[min(int(height), len(_BLOCKS) - 1)] for height in heights)


def _text(title: str, curves: dict[str, np.ndarray], gains: np.ndarray, threshold: float) -> str:
    width = max(len("confidence gain"), *map(len, curves))
    span = min(gains.min(), threshold), max(gains.max(), threshold)
    rows = [(name, f"{curve[-1]:.4f}", _sparkline(curve, 0, 1)) for name, curve in curves.items()]
    rows.append(("confidence gain", f"{gains[-1]:.3f}", _sparkline(gains, *span)))
    rows.append(
        ("threshold", f"{threshold:.3f}", _sparkline(np.full(len(gains), threshold), *span))
    )
    return "\n".join([title, *(f"{name:<{width}} {now:>9} {line}" for name, now, line in rows), ""])


def _picture(
    title: str, curves: dict[str, np.ndarray], gains: np.ndarray, threshold: float, horizon: int
) -> np.ndarray:
    from aht_gym._utils.figures import legend, new_figure, pixels, plain

    figure = new_figure(6.4, 4.8, layout=None)
    figure.subplots_adjust(left=0.12, right=0.78, top=0.92, bottom=0.1)
    upper, lower = figure.subplots(2, 1, sharex=True)
    lines = [upper.plot(curve)[0] for curve in curves.values()]
    upper.set(title=plain(title), ylabel="belief", xlim=(0, horizon), ylim=(-0.03, 1.03))
    legend(upper, lines, [name[:14] for name in curves])
    lines = [lower.plot(gains, color="black")[0], lower.axhline(threshold, color="red", ls="--")]
    lower.set(xlabel="experiments done", ylabel="confidence gain (nats)")
    legend(lower, lines, ["gain", "threshold"])
    return pixels(figure)
