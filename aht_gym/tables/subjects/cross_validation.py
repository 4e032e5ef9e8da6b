"""Fit a model of subjects, and cross-validate the whole procedure, from the bins to the stop."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from aht_gym._utils.errors import InputError, one_of
from aht_gym._utils.progress import metered
from aht_gym.core.models.model import Model
from aht_gym.core.problems.base import BaseProblem
from aht_gym.core.problems.sequential import SequentialProblem
from aht_gym.core.streams import Purpose
from aht_gym.scorecards.counted_rules import PROTOCOL, model_digest
from aht_gym.scorecards.table import kind_of
from aht_gym.tables.fitting.latent_classes import subject_models
from aht_gym.tables.fitting.lots import Recipe
from aht_gym.tables.fitting.subjects import Subjects
from aht_gym.tables.subjects.protocol_fitting import fit_tree, on_outcomes
from aht_gym.tables.subjects.protocols import protocol_policy, to_record
from aht_gym.tables.subjects.saved_costs import gaps_in, put_saved_cost
from aht_gym.tables.subjects.trials import (
    adaptive_trial,
    best_panel,
    cutoffs_for,
    panel_sizes,
    panel_trial,
)
from aht_gym.tables.subjects.tuning import tune

_FOLDS = 5

Pose = Callable[[Model], BaseProblem]
"""Makes the problem of a model."""


def fit_subjects(subjects: Subjects, recipe: Recipe, pose: Pose) -> tuple[Model, dict[str, Any]]:
    """The model that the out-of-fold counts favour, and the record of those counts."""
    seed = recipe.seed
    candidates = subject_models(subjects, recipe)
    problem = pose(candidates[0])
    kind = kind_of(problem)
    agent = one_of("baseline", recipe.agent or "info-gain", kind.baselines)
    if problem.model.labels != candidates[0].labels:
        raise InputError("The readings do not tell some of the labels apart at all.")
    if recipe.leaves and not problem.stops:
        raise InputError("A tree stops early, so leaves need a penalty, a max-error or a budget.")
    subjects, folds = _folded(subjects, seed)
    sizes = panel_sizes(problem)
    by_fold = []  # each fold's subjects, and the problems that were fitted without them
    agent_trials = []
    panel_trials = []
    for fold in metered("cross-validating", range(folds.max() + 1)):
        fitted = subjects.take(np.flatnonzero(folds != fold))
        models = subject_models(fitted, recipe)
        problems = [pose(model) for model in (models + models[-1:])[: len(candidates)]]
        unseen = subjects.take(np.flatnonzero(folds == fold)).rows(models[0])
        by_fold.append((unseen, problems))
        panel = best_panel(problems[-1], fitted.rows(models[0]))
        agent_trials.append(
            [adaptive_trial(x, kind.untuned(agent, x), unseen, seed) for x in problems]
        )
        panel_trials.append([panel_trial(x, panel, sizes, unseen) for x in problems])
    tuned = partial(tune, problem, subjects=subjects.rows(), folds=folds)

    def counted_panel(tests: Sequence[int]) -> dict[str, Any]:
        """The counts, if every subject gets just these tests."""
        trials = [
            [panel_trial(x, tests, [len(tests)], unseen) for x in problems]
            for unseen, problems in by_fold
        ]
        return tuned(trials)[1]

    own, counted = tuned(agent_trials)
    model = candidates[own.trial]
    problem = pose(model)
    panel = best_panel(problem, subjects.rows(model))
    size, _ = tuned(panel_trials)
    panel = panel[: sizes[size.hyperparameter]]
    alternatives = {
        "fixed_panel": counted_panel(panel) | {"tests": [model.experiments[u] for u in panel]},
        "every_test": counted_panel(range(model.shape[1])),
    }
    rule: dict[str, Any] = {"thresholds": own.thresholds}
    if not own.thresholds:
        rule = {"cutoff": float(cutoffs_for(problem)[own.hyperparameter])}
    policy = kind.completed(problem, kind.untuned(agent, problem), stop=rule.get("cutoff"))
    put_saved_cost(counted, problem, policy, subjects.rows(model), seed)
    if recipe.leaves:
        alternatives["unpruned"] = counted | {"agent": agent}
        tree, counted = fit_tree(cast(SequentialProblem, problem), subjects, folds, recipe.leaves)
        model = subject_models(subjects, recipe, list(tree.walk()))[own.trial]
        problem = pose(model)
        agent = PROTOCOL
        rule = {PROTOCOL: to_record(on_outcomes(tree, model, subjects.features, {}), model)}
        policy = protocol_policy(problem, rule[PROTOCOL])
        put_saved_cost(counted, problem, policy, subjects.rows(model), seed)
    return model, {
        "agent": agent,
        "problem": problem.settings,
        "model_digest": model_digest(model),
        "rule": rule,
        "folds": int(folds.max() + 1),
        **counted,
        "prior": dict(zip(model.labels, model.class_prior.tolist(), strict=True)),
        "gaps": gaps_in(problem, policy, subjects.rows(model), seed),
        "alternatives": alternatives,
    }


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
        rarity = np.bincount(subjects.classes).argsort().argsort()
        np.minimum.at(rarest, groups, rarity[subjects.classes])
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
