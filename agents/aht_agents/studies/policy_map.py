"""A map of which experiment a policy picks at each belief over three hypotheses."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from aht_agents.agent import Agent
from aht_gym._utils.errors import InputError, whole_number
from aht_gym._utils.figures import legend, new_figure, plain, set_title
from aht_gym._utils.formatting import label_of
from aht_gym.core.problems.fixed_horizon import Problem, fixed_only
from aht_gym.core.state import State
from aht_gym.scoring.scores.calibration import calibrated_thresholds


def check_mappable(problem: Problem, step: int | None) -> int:
    """The step to draw: by default, halfway."""
    if problem.model.shape[0] != 3 or problem.model.has_classes:
        raise InputError(
            f"A map needs three hypotheses and no classes, and this is {problem.model}."
        )
    if step is None:
        return problem.horizon // 2
    return whole_number("The step", step, 0, problem.horizon - 1)


def plot_policy_map(problem: Problem, agents: Sequence[Agent], step: int | None = None) -> Figure:
    """Draw which experiment each agent picks, over the plane of two log-odds.

    Args:
        problem: With a fixed horizon, and three hypotheses.
        agents: From `make`.
        step: After how many experiments. By default, half of them.

    Returns:
        The Matplotlib figure.
    """
    step = check_mappable(fixed_only(problem, "A map"), step)
    model = problem.model
    target = problem.declarable[0]
    alternatives = [j for j in range(3) if j != target]
    threshold = calibrated_thresholds(problem)[0]
    centre = 0.0 if problem.symmetric else threshold * step / problem.horizon + 1
    odds = centre + np.linspace(-1, 1, 240) * (4 + abs(threshold) / 4)
    log_belief = np.zeros((3, len(odds) ** 2))
    log_belief[alternatives] = -np.array(np.meshgrid(odds, odds)).reshape(2, -1)
    palette = colormaps["tab10" if model.shape[1] <= 10 else "tab20"]
    colours = np.array([palette(u % palette.N) for u in range(model.shape[1])])
    figure = new_figure(1.4 + 3.3 * len(agents), 3.9)
    panels = figure.subplots(1, len(agents), sharey=True, squeeze=False)[0]
    used = np.zeros(model.shape[1], dtype=bool)
    for axes, agent in zip(panels, agents, strict=True):
        choice = agent.policy.choose(State.at(log_belief, step))
        if choice.ndim == 1:
            used[choice] = True
            picture = colours[choice]
        else:  # a mix of experiments is a mix of their colours
            used |= choice.any(axis=0)
            picture = np.broadcast_to(choice @ colours, (log_belief.shape[1], 4)).clip(0, 1)
        axes.imshow(
            picture.reshape(len(odds), -1, 4), origin="lower", extent=[odds[0], odds[-1]] * 2
        )
        axes.set(title=plain(label_of({"agent": agent.name, "details": agent.details})))
    names = [
        plain(f"log ρ({model.hypotheses[target]}) / ρ({model.hypotheses[j]})") for j in alternatives
    ]
    for axes in panels:
        axes.set(xlabel=names[0])
    panels[0].set(ylabel=names[1])
    shown = np.flatnonzero(used)[:20]
    patches = [Patch(color=colours[u]) for u in shown]
    legend(panels[-1], patches, [model.experiments[u] for u in shown], outside=True)
    set_title(figure, f"{problem.title()}; the experiment picked after {step} steps")
    return figure
