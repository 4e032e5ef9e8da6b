"""Text and picture of an episode so far: belief, and confidence against the threshold."""

from typing import Any

import numpy as np

from aht_gym.beliefs import Rule, posterior
from aht_gym.dynamics import State
from aht_gym.problem import INCONCLUSIVE, Problem

_UNDECIDED = -2
_MOST_SHOWN = 8
_BLOCKS = "▁▂▃▄▅▆▇█"


class Recording:
    """The beliefs that each of `count` episodes has passed through."""

    def __init__(self, problem: Problem, rule: Rule, count: int) -> None:
        self.problem, self.rule = problem, rule
        self.decisions = np.full(count, _UNDECIDED)
        self._paths = [[np.log(problem.model.prior)] for _ in range(count)]

    def restart(self, which: np.ndarray) -> None:
        self.decisions[which] = _UNDECIDED
        for k in which:
            del self._paths[k][1:]

    def add(self, state: State) -> None:
        for k in np.flatnonzero(state.outcome >= 0):
            self._paths[k].append(state.log_belief[:, k].copy())

    def render(self, episode: int, mode: str) -> Any:
        path = np.array(self._paths[episode]).T
        beliefs, names = posterior(path), self.problem.model.hypotheses
        which, levels = self.rule.candidate(path)
        gains, threshold = levels - self.rule.start[which], float(self.rule.thresholds[which[-1]])
        shown = np.sort(np.argsort(-beliefs[:, -1], kind="stable")[:_MOST_SHOWN])
        title = f"step {path.shape[1] - 1} of {self.problem.horizon}"
        if (decision := self.decisions[episode]) != _UNDECIDED:
            title += (
                ": inconclusive" if decision == INCONCLUSIVE else f": declared {names[decision]}"
            )
        curves = {names[m]: beliefs[m] for m in shown}
        if mode == "ansi":
            return _text(title, curves, gains, threshold)
        return _picture(title, curves, gains, threshold, self.problem.horizon)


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
    from aht_gym.figures import legend, new_figure, pixels, plain

    figure = new_figure(6.4, 4.8, layout=None)
    figure.subplots_adjust(left=0.12, right=0.78, top=0.92, bottom=0.1)
    upper, lower = figure.subplots(2, 1, sharex=True)
    lines = [upper.plot(curve)[0] for curve in curves.values()]
    upper.set(title=plain(title), ylabel="belief", xlim=(0, horizon), ylim=(-0.03, 1.03))
    legend(upper, lines, [name[:14] for name in curves], outside=True)
    lines = [lower.plot(gains, color="black")[0], lower.axhline(threshold, color="red", ls="--")]
    lower.set(xlabel="experiments done", ylabel="confidence gain (nats)")
    legend(lower, lines, ["gain", "threshold"], outside=True)
    return pixels(figure)
