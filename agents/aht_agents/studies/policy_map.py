"""A map of which experiment a policy picks at each belief, and of the beliefs that it visits."""

import numpy as np
from matplotlib.figure import Figure

from aht_agents.studies.explaining.watching import Trial, policy_of, reads_the_belief_alone
from aht_agents.studies.inputs import Agents, read_inputs
from aht_gym._utils.errors import whole_number
from aht_gym._utils.figures import Palette, legend_below, new_figure, plain, set_title, shortened
from aht_gym._utils.formatting import label_of
from aht_gym.core.beliefs import class_log_belief, kept_finite, posterior
from aht_gym.core.policy import Policy
from aht_gym.core.problems.fixed_horizon import fixed_only
from aht_gym.core.state import State
from aht_gym.evaluation.env_config import EnvConfig

_EPISODES = 1_000
_SIDE = 240  # beliefs along each axis


def plot_policy_map(
    problem: object, agents: Agents, step: int | None = None, *, observation: str | None = None
) -> Figure:
    """Draw which experiment each agent picks, over the plane of two log-odds.

    They are of the target, or else the first hypothesis, to its two likeliest rivals. Dots are the
    beliefs that the agent visits. Where the plane is all that it knows, the rest is filled in too.

    Args:
        problem, agents, observation: As `compare` takes them, at a fixed horizon.
        step: After how many experiments. By default, half of them.

    Returns:
        The Matplotlib figure.
    """
    config, players = read_inputs(problem, agents, observation=observation)
    posed = fixed_only(config.problem, "A map")
    model = posed.model
    step = posed.horizon // 2 if step is None else step
    step = whole_number("The step", step, 0, posed.horizon - 1)
    policies = [policy_of(config, agent) for agent in players]
    beliefs, picks = zip(*(_visited(config, policy, step) for policy in policies), strict=True)
    target = posed.declarable[0]
    likeliest = np.argsort(-posterior(np.hstack(beliefs)).sum(axis=1))
    rivals = np.sort(np.resize(likeliest[likeliest != target], 2))
    points = np.array([own[target] - own[rivals] for own in beliefs])
    odds = np.linspace(points.min() - 1, points.max() + 1, _SIDE)
    is_plane = model.shape[0] == 3 and not (model.has_classes or model.fitted or posed.restricted)
    uses = np.bincount(np.hstack(picks), minlength=model.shape[1])
    palette = Palette(model.experiments, uses + is_plane)  # the plane may show any experiment
    colours = palette.colours[palette.places]
    figure = new_figure(1.4 + 3.3 * len(players), 4.4)
    panels = figure.subplots(1, len(players), sharex=True, sharey=True, squeeze=False)[0]
    labels = [plain(shortened(label, 12)) for label in model.labels]
    names = [f"log ρ({labels[target]}) / ρ({labels[j]})" for j in rivals]
    for k, (axes, agent) in enumerate(zip(panels, players, strict=True)):
        if is_plane and reads_the_belief_alone(policies[k]):
            picture = _plane(policies[k], step, rivals, odds) @ colours
            extent = (odds[0], odds[-1]) * 2
            axes.imshow(picture.clip(0, 1), origin="lower", extent=extent, alpha=0.4, aspect="auto")
        axes.scatter(*points[k], c=colours[picks[k]], s=14, edgecolors=(0, 0, 0, 0.25), lw=0.5)
        label = label_of({"agent": shortened(agent.name), "details": agent.details})
        axes.set(title=plain(label), xlabel=names[0])
    panels[0].set(ylabel=names[1])
    legend_below(figure, palette.key)
    set_title(figure, f"{posed.title()}; the experiment picked after {step} steps")
    return figure


def _plane(policy: Policy, step: int, rivals: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """[side, side, U]: the probability of each experiment, at each pair of log-odds."""
    log_belief = np.zeros((3, _SIDE**2))
    log_belief[rivals] = -np.array(np.meshgrid(odds, odds)).reshape(2, -1)
    choice = policy.player()(State.at(log_belief, step))
    experiments = policy.problem.model.shape[1]
    if choice.ndim == 1:
        choice = choice[:, None] == np.arange(experiments)
    return np.resize(choice[:, :experiments], (_SIDE, _SIDE, experiments))


def _visited(config: EnvConfig, policy: Policy, step: int) -> tuple[np.ndarray, np.ndarray]:
    """The log-belief in each class after so many steps, [K, n], and the next experiment, [n]."""
    states = []

    def watch(state: State, episodes: np.ndarray, spent: np.ndarray) -> None:
        if state.steps[0] in (step, step + 1):
            states.append(state.take(episodes))

    Trial(config, _EPISODES).play(policy, watch)
    beliefs = kept_finite(policy.problem, states[0].log_belief)
    return class_log_belief(policy.problem.model, beliefs), states[1].experiment
