"""Fit a model of subjects, and cross-validate the whole procedure, from the bins to the stop."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from aht_gym._utils.errors import InputError, one_of, whole_number
from aht_gym._utils.progress import metered
from aht_gym.core.models.model import Model
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.replayed_subjects import SubjectRows
from aht_gym.core.streams import Purpose
from aht_gym.data.fitting.latent_classes import subject_models
from aht_gym.data.fitting.lots import Recipe
from aht_gym.data.fitting.subjects import Subjects
from aht_gym.kinds.table import kind_of
from aht_gym.subjects.counted_rules import model_digest
from aht_gym.subjects.protocol_fitting import fit_tree
from aht_gym.subjects.protocols import (
    MOST_LEAVES,
    PROTOCOL,
    ProtocolPolicy,
    on_outcomes,
    to_record,
)
from aht_gym.subjects.saved_costs import gaps_in, with_saved_cost
from aht_gym.subjects.trees import Tree
from aht_gym.subjects.trials import (
    Trial,
    adaptive_trial,
    best_panel,
    cutoffs_for,
    join_folds,
    panel_sizes,
    panel_trial,
)
from aht_gym.subjects.tuning import Tuned, tune

_FOLDS = 5

Pose = Callable[[Model], BaseProblem]
"""Makes the problem of a model."""


def fit_subjects(
    subjects: Subjects,
    recipe: Recipe,
    pose: Pose,
    agent: str | None,
    seed: int,
    leaves: int | None = None,
) -> tuple[Model, dict[str, Any]]:
    """The model that the out-of-fold counts favour, and the record of those counts."""
    candidates = subject_models(subjects, recipe, seed)
    problem = pose(candidates[0])
    kind = kind_of(problem)
    agent = one_of("baseline", agent or "info-gain", kind.baselines)
    if problem.model.labels != candidates[0].labels:
        raise InputError("The readings do not tell some of the labels apart at all.")
    if leaves is not None:
        leaves = whole_number("The number of leaves", leaves, 2, MOST_LEAVES)
        if not kind.agent_declares:
            raise InputError(
                "A tree stops early, so leaves need a penalty, a max-error or a budget."
            )
    subjects, folds = _folded(subjects, seed)
    counter = _FoldCounter(subjects, folds, problem)
    every = list(range(problem.model.shape[1]))
    sizes = panel_sizes(problem)
    trials: dict[str, list[list[Trial]]] = {"agent": [], "panel_size": []}
    for fold in metered("cross-validating", range(folds.max() + 1)):
        fitted = subjects.take(np.flatnonzero(folds != fold))
        models = subject_models(fitted, recipe, seed)
        problems = [pose(model) for model in (models + models[-1:])[: len(candidates)]]
        unseen = _rows(subjects.take(np.flatnonzero(folds == fold)), models[0])
        counter.folds.append((problems, unseen))
        panel = best_panel(problems[-1], _rows(fitted, models[0]))
        trials["agent"].append(
            [adaptive_trial(x, kind.untuned(agent, x), unseen, seed) for x in problems]
        )
        trials["panel_size"].append([panel_trial(x, panel, sizes, unseen) for x in problems])
    own = counter.tuned(trials["agent"])
    model = candidates[own.trial]
    problem = pose(model)
    panel = best_panel(problem, _rows(subjects, model))
    panel = panel[: sizes[counter.tuned(trials["panel_size"]).setting]]
    alternatives = {
        "fixed_panel": counter.of_panel(panel) | {"tests": [model.experiments[u] for u in panel]},
        "every_test": counter.of_panel(every),
    }
    rule: dict[str, Any] = {"thresholds": own.thresholds}
    if not own.thresholds:
        rule = {"cutoff": float(cutoffs_for(problem)[own.setting])}
    policy = kind.completed(problem, kind.untuned(agent, problem), stop=rule.get("cutoff"))
    counted = with_saved_cost(own.counted, problem, policy, _rows(subjects, model), seed)
    if leaves is not None:
        alternatives["unpruned"] = counted | {"agent": agent}
        tree, counted = fit_tree(cast(SequentialProblem, problem), subjects, folds, leaves)
        model = subject_models(_with_edges_of(tree, subjects), recipe, seed)[own.trial]
        problem = pose(model)
        agent = PROTOCOL
        rule = {PROTOCOL: to_record(on_outcomes(tree, model, subjects.features), model)}
        policy = ProtocolPolicy(problem, rule[PROTOCOL])
        counted = with_saved_cost(counted, problem, policy, _rows(subjects, model), seed)
    return model, {
        "agent": agent,
        "problem": problem.settings,
        "model_digest": model_digest(model),
        "rule": rule,
        "folds": int(folds.max() + 1),
        **counted,
        "prior": dict(zip(model.labels, model.class_prior.tolist(), strict=True)),
        "gaps": gaps_in(problem, policy, _rows(subjects, model), seed),
        "alternatives": alternatives,
    }


def _rows(subjects: Subjects, model: Model) -> SubjectRows:
    return SubjectRows(
        subjects.outcomes(model), subjects.classes, subjects.weights, subjects.groups
    )


def _with_edges_of(tree: Tree, subjects: Subjects) -> Subjects:
    features = []
    for u, feature in enumerate(subjects.features):
        splits = [node.split for node in tree.walk() if node.split and node.test == u]
        edges = [split.edge for split in splits if split.edge is not None]
        features.append(replace(feature, needed_edges=edges))
    return replace(subjects, features=features)


class _FoldCounter:
    """`folds` has each fold's problems, which were fitted without it, and its subjects."""

    def __init__(self, subjects: Subjects, which: np.ndarray, problem: BaseProblem) -> None:
        self.folds: list[tuple[list[BaseProblem], SubjectRows]] = []
        blank = np.zeros((len(which), 0))
        self._rows = SubjectRows(blank, subjects.classes, subjects.weights, subjects.groups)
        self._which = which
        self._problem = problem

    def tuned(self, by_fold: Sequence[Sequence[Trial]]) -> Tuned:
        return tune(self._problem, join_folds(by_fold), self._rows, self._which)

    def of_panel(self, tests: Sequence[int]) -> dict[str, Any]:
        trials = [
            [panel_trial(problem, tests, [len(tests)], unseen) for problem in problems]
            for problems, unseen in self.folds
        ]
        return self.tuned(trials).counted


def _folded(subjects: Subjects, seed: int) -> tuple[Subjects, np.ndarray]:
    """The subjects in the order of their folds, and those folds. Each label is spread over all."""
    random = np.random.default_rng([seed, Purpose.VALIDATION])
    weights = subjects.weights
    if subjects.groups is None and weights.max() > 1:  # a row of many subjects is shared out
        parts = random.multinomial(weights.astype(np.int64), np.full(_FOLDS, 1 / _FOLDS))
        folds, rows = np.nonzero(parts.T)
        subjects = replace(subjects.take(rows), weights=parts[rows, folds].astype(float))
    else:
        groups = np.arange(len(weights))
        if subjects.groups is not None:
            groups = np.unique(subjects.groups, return_inverse=True)[1]
        rarest = np.full(groups.max() + 1, len(subjects.labels))
        np.minimum.at(
            rarest, groups, np.bincount(subjects.classes).argsort().argsort()[subjects.classes]
        )
        folds = (np.lexsort((random.random(len(rarest)), rarest)).argsort() % _FOLDS)[groups]
        order = np.argsort(folds, kind="stable")
        subjects = subjects.take(order)
        folds = folds[order]
    for k, label in enumerate(subjects.labels):
        if len(np.unique(folds[subjects.classes == k])) < 2:
            raise InputError(
                f"The label {label!r} has too few "
                f"{'subjects' if subjects.groups is None else 'groups'} to cross-validate. Collect "
                f"more, or pass --drop-label {label!r}."
            )
    return subjects, np.unique(folds, return_inverse=True)[1]
