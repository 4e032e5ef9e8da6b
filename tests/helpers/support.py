"""Independent stand-ins for the product's numerics: slow, and straight from the definitions."""

import itertools
import json
import os
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from aht_gym import Model, Problem, SequentialProblem

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "stored"
COMMAND = [sys.executable, "-m", "aht_agents.cli"]
needs_training = pytest.mark.skipif(not find_spec("sb3_contrib"), reason="needs the train extra")


def db(probability):
    return 10 * np.log10(probability)


def small_problem(seed, horizon=4, hypotheses=None, symmetric=False, sharpness=1.5):
    """A random model with a random prior, ε and target."""
    random = np.random.default_rng(seed)
    count = hypotheses or random.integers(2, 5)
    shape = (count, random.integers(1, 4), random.integers(2, 4))
    likelihoods = random.dirichlet(np.full(shape[2], sharpness), shape[:2]) * 0.98 + 0.02 / shape[2]
    model = Model(likelihoods, random.dirichlet(np.full(count, 4.0)))
    target = None if symmetric else int(random.integers(count))
    return Problem(model, horizon, random.uniform(0.02, 0.3), target)


def model_with_zeros(seed, hypotheses=None, sure=False, **structure):
    """A random table in which about a third of the outcomes are impossible. It has no twins."""
    random = np.random.default_rng(seed)
    shape = (hypotheses or random.integers(2, 5), random.integers(2, 4), random.integers(2, 4))
    while True:
        table = random.dirichlet(np.ones(shape[2]), shape[:2])
        kept = (table == table.max(axis=2, keepdims=True)) | (random.random(shape) > 0.5 + sure)
        table = table * kept / (table * kept).sum(axis=2, keepdims=True)
        model = Model(table, random.dirichlet(np.full(shape[0], 4.0)), **structure)
        if model.has_zeros and len(np.unique(table, axis=0)) == shape[0]:
            return model


def belief_observation(belief, left):
    return np.array([*belief, *np.log(belief), left], dtype=np.float32)


def every_history(problem, probabilities_of):
    """[histories, M]: the probability of each whole history under each hypothesis.

    `probabilities_of(belief, step)` gives the probability of each experiment.
    """
    model = problem.model
    histories = [np.ones(model.shape[0])]
    for step in range(problem.horizon):
        histories = [
            history * share * model.likelihoods[:, u, y]
            for history in histories
            for u, share in enumerate(probabilities_of(normalised(history * model.prior), step))
            for y in range(model.shape[2])
            if share > 0 and (history * model.likelihoods[:, u, y]).any()
        ]
    return np.array(histories)


def normalised(weights):
    return weights / weights.sum()


def under_both(problem, histories, target):
    """P and Q: each history's probability if the target is true, and if it is false."""
    others = np.delete(problem.model.prior, target)
    return histories[:, target], np.delete(histories, target, axis=1) @ normalised(others)


def neyman_pearson(problem, histories, target):
    """φ of the best test with ψ = 1 − ε: take histories in order of their likelihood ratio."""
    true, false = under_both(problem, histories, target)
    wanted, error = 1 - problem.epsilon, 0.0
    true, false = true[true > 0], false[true > 0]
    for k in np.argsort(false / true):
        taken = min(1.0, max(wanted, 0.0) / true[k])
        wanted, error = wanted - true[k], error + taken * false[k]
    return error


def literal_das(problem, tilt):
    """The paper's rule as it is written, for 0 < s < 1."""
    p, prior = problem.model.likelihoods, problem.model.prior

    def probabilities_of(belief, step):
        likelihood = np.round(np.log(belief / prior), 9)
        i = likelihood.argmax() if problem.symmetric else problem.target
        mu = (p[i] ** (1 - tilt) * p**tilt).sum(axis=2)
        weights = np.delete(belief, i) ** tilt
        return np.eye(p.shape[1])[
            np.round(weights @ np.delete(mu, i, 0) / weights.sum(), 12).argmin()
        ]

    return probabilities_of


def best_loss(problem, threshold):
    """The least E min(1, e^(θ−ΔC)) over every policy, by walking the whole tree."""
    p, target = problem.model.likelihoods, problem.target

    def walk(history, left):
        if left == 0:
            true, false = under_both(problem, history[None], target)
            return min(true[0], np.exp(threshold) * false[0])
        outcomes = range(p.shape[2])
        return min(
            sum(walk(history * p[:, u, y], left - 1) for y in outcomes) for u in range(p.shape[1])
        )

    return walk(np.ones(len(p)), problem.horizon)


def env_options():
    """Every combination of options that is allowed."""
    allowed = []
    keys = ("observation", "reward", "decision", "truth", "target")
    for values in itertools.product(
        ("belief", "features", "outcome"),
        ("decision", "expected", "loss", "shaped", "confidence"),
        ("rule", "agent"),
        ("prior", "target"),
        (0, None),
    ):
        if values[3:] != ("target", None) and values[1:4] != ("decision", "agent", "target"):
            allowed.append(dict(zip(keys, values, strict=True)))
    return allowed


def option_id(options):
    return "-".join(map(str, options.values()))


def run_python(*arguments, cwd=None, env=None, timeout=600):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return answer


def best_symmetric_error(problem):
    """The least γ over every randomised policy and test, as one linear programme on the tree.

    A variable is the probability that the agent's own choices lead to a node and pick an action
    there.
    """
    from scipy.optimize import linprog

    p, prior = problem.model.likelihoods, problem.model.prior
    costs, hits, flows = [], [], []

    def variable(cost=0.0, hit=0.0):
        costs.append(cost)
        hits.append(hit * np.ones(len(p)))
        return len(costs) - 1

    def walk(history, left, parent):
        if left == 0:
            wrong = history @ prior - history * prior
            own = [variable(), *map(variable, wrong, np.diag(history))]
        else:
            own = [variable() for _ in range(p.shape[1])]
            for u, y in itertools.product(*map(range, p.shape[1:])):
                walk(history * p[:, u, y], left - 1, own[u])
        flows.append((own, parent))

    walk(np.ones(len(p)), problem.horizon, None)
    balance = np.zeros((len(flows), len(costs)))
    for row, (own, parent) in zip(balance, flows, strict=True):
        row[own] = 1
        row[[] if parent is None else parent] = -1
    goals = np.full(len(p), problem.epsilon - 1)
    found = linprog(costs, -np.array(hits).T, goals, balance, [x is None for _, x in flows])
    return found.fun if found.success else np.inf


def small_sequential(seed, horizon=4, hypotheses=None):
    """A random model with a random prior, costs and penalty, and for odd seeds a price for ℵ."""
    model, random = small_problem(seed, hypotheses=hypotheses).model, np.random.default_rng(seed)
    penalty, costs = random.uniform(15, 200), random.uniform(0.5, 3, model.shape[1])
    price = penalty * random.uniform(0.1, 0.4) if seed % 2 else None
    return SequentialProblem(model, penalty, costs=costs, horizon=horizon, inconclusive=price)


def least_risk(problem, masses=None, left=None):
    """Over every policy, by walking the whole tree."""
    p = problem.model.likelihoods

    def walk(masses, left):
        total = masses.sum()
        risks = [problem.penalty * (total - masses.max())]
        if problem.inconclusive:
            risks.append(problem.inconclusive * total)
        for u, cost in enumerate(problem.costs if left else ()):
            risks.append(cost * total + sum(walk(masses * x, left - 1) for x in p[:, u].T))
        return min(risks)

    if masses is None:
        return walk(np.array(problem.model.prior), problem.horizon)
    return walk(masses, left)


def recorded(version, name):
    """The figures that were noted beside the stored samples of a format."""
    return json.loads((STORED / f"format-{version}" / f"{name}.json").read_text())


def contents_of(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
