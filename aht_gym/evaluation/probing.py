"""Find out, by trial, whether anyone's policy treats each episode by itself.

The sharp samplers put many episodes of one truth into a batch, which is right only if a row's
action depends on that row alone. So a batch is played three times: twice alike, and once with the
same few control rows among others that have another truth.
"""

import warnings

import numpy as np

from aht_gym._utils.errors import InputError
from aht_gym.core.actions import unmasked
from aht_gym.core.policy import Policy, sample_actions
from aht_gym.core.streams import Purpose, episode_streams
from aht_gym.core.transitions import transitions_of
from aht_gym.evaluation.policies import Observing
from aht_gym.simulation.rollout import PlainOutcomes, batch_size

_ROWS = 1024
_FEWEST_ROWS = 24
_SHARE = 24  # each trial plays this part of the episodes that are to be scored
_CONTROL_ROWS = 64
_MOST_STEPS = 300  # of a problem that stops early
_SIGNIFICANCE = 1e-9


def probe(policy: Policy, episodes: int | None) -> bool:
    """Whether it ever declares. One that fails the trials is refused, or left to plain sampling.

    The three trials together play about an eighth of the `episodes` that are to be scored.
    """
    problem = policy.problem
    hypotheses = np.arange(policy.problem.model.shape[0])
    own = problem.confirmable[0]
    other = int(hypotheses[problem.model.class_of != problem.model.class_of[own]][-1])
    rows = min(_ROWS, batch_size(problem))
    if episodes is not None:
        rows = min(rows, max(episodes // _SHARE, _FEWEST_ROWS))
    controls = min(_CONTROL_ROWS, rows // 4)
    truths = np.full(rows, own)
    first = _actions(policy, truths)
    again = _actions(policy, truths)
    repeats = np.array_equal(first, again)
    if not repeats and _differ_in_distribution(first, again):
        raise InputError(
            "The policy acted differently on the same episodes, so it has a memory that outlives "
            "them, or makes one draw for a whole batch. To keep a memory, take the arguments "
            "`state` and `episode_start` and return (actions, state). To be random, return "
            "probabilities."
        )
    truths[controls:] = other
    among_others = _actions(policy, truths)
    if not repeats:
        remedy = "Return its probabilities, of shape [n, U], in place of a draw."
        _distrust(policy, "draws random numbers of its own, or has a hidden memory", remedy)
    elif not np.array_equal(first[:, :controls], among_others[:, :controls]):
        _distrust(policy, "acts on the other rows of its batch", "Does it use batch statistics?")
    declared = max(first.max(), among_others.max()) >= problem.model.shape[1]
    return bool(declared) or _declares_when_sure(policy)


def _distrust(policy: Policy, fault: str, remedy: str) -> None:
    if isinstance(policy, Observing) and policy.on_trust:
        raise InputError(
            f"The policy {fault}, which exact evaluation cannot see. {remedy} Or use the sampled "
            "method."
        )
    warnings.warn(
        f"The policy {fault}. So it is sampled plainly among mixed truths, as an env would play "
        f"it, which is slower and less precise. {remedy}",
        stacklevel=7,
    )
    policy.reads_batch = True
    policy.markov = False
    policy.threadsafe = False


def _actions(policy: Policy, truths: np.ndarray) -> np.ndarray:
    """[steps, n]. A row that declares starts again, as in a vector env."""
    problem = policy.problem
    count = len(truths)
    outcome_streams = episode_streams((0, Purpose.PROBING, 0), 0, count)
    action_streams = episode_streams((0, Purpose.PROBING, 1), 0, count)
    outcomes = PlainOutcomes(transitions_of(problem), truths, outcome_streams)
    state = outcomes.transitions.start(count, policy.needs_counts)
    player = policy.player()
    chosen = []
    steps = problem.horizon + (policy.declares or problem.stops)
    for step in range(min(steps, _MOST_STEPS) if problem.stops else steps):
        chosen.append(sample_actions(player(state), action_streams))
        if step < steps - 1:
            actions = unmasked(problem, state, chosen[-1])
            ended = actions >= problem.model.shape[1]
            outcomes.step(state, actions * ~ended)
            outcomes.transitions.restart(state, np.flatnonzero(ended))
    return np.array(chosen, dtype=np.int16)


def _differ_in_distribution(first: np.ndarray, second: np.ndarray) -> bool:
    """Pearson's test on the actions of each step, with Bonferroni's correction."""
    from scipy.special import chdtrc

    size = int(max(first.max(), second.max())) + 1
    a = np.array([np.bincount(row, minlength=size) for row in first])
    b = np.array([np.bincount(row, minlength=size) for row in second])
    statistics = ((a - b) ** 2 / np.maximum(a + b, 1)).sum(axis=1)
    freedom = np.maximum(np.count_nonzero(a + b, axis=1) - 1, 1)
    return bool(chdtrc(freedom, statistics).min() * len(a) < _SIGNIFICANCE)


def _declares_when_sure(policy: Policy) -> bool:
    """At beliefs near each certainty, early and at the cap, which short trials may not reach."""
    problem = policy.problem
    if not (problem.stops and policy.declares):
        return False
    hypotheses = problem.model.shape[0]
    count = min(_ROWS, batch_size(problem))
    state = transitions_of(problem).start(count, policy.needs_counts)
    rows = np.arange(count)
    state.log_belief[rows % hypotheses, rows] += np.geomspace(3, 200, count)
    state.steps[:] = np.where(rows // hypotheses % 2, problem.horizon, problem.horizon // 2)
    choice = policy.player()(state)
    experiments = problem.model.shape[1]
    declarations = choice >= experiments if choice.ndim == 1 else choice[:, experiments:]
    return bool(declarations.any())
