"""Use the rule that cross-validation tuned, where its counts apply."""

import hashlib
import math
from collections.abc import Mapping
from copy import copy
from typing import Any

from aht_gym._utils.errors import number_between
from aht_gym.core.models.model import Model
from aht_gym.core.policy import Policy
from aht_gym.core.problems.base import BaseProblem
from aht_gym.scorecards.table import kind_of

PROTOCOL = "protocol"
"""The agent of `fit --subjects --leaves`, and its key in the model's `cross_validation`."""


def model_digest(model: Model) -> str:
    """Of what the counts rest on, so that they are not quoted for an edited model."""
    structure = (model.class_of.tolist(), model.use_limits.tolist(), sorted(model.bins.items()))
    content = model.likelihoods.tobytes() + model.prior.tobytes() + repr(structure).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def counts_for(problem: BaseProblem, agent: str | None = None) -> Mapping[str, Any] | None:
    """The model's cross-validation, if it was of this very problem, and of any agent named."""
    record = problem.model.cross_validation
    if not record or agent not in (None, record["agent"]) or record["problem"] != problem.settings:
        return None
    same = record["model_digest"] == model_digest(problem.model) and not problem.model.fitted
    return record if same else None


def counted_policy(problem: BaseProblem, agent: str) -> Policy | None:
    """The baseline with the rule that was tuned on real subjects; None if there is none."""
    record = counts_for(problem, agent)
    if record is None:
        return None
    if agent == PROTOCOL:
        from aht_gym.tables.subjects.protocols import protocol_policy

        policy: Policy = protocol_policy(problem, record["rule"].get(PROTOCOL))
    else:
        kind = kind_of(problem)
        stop = None
        if problem.stops:
            stop = number_between("The tuned cutoff", record["rule"].get("cutoff"), -math.inf)
        policy = kind.completed(problem, copy(kind.untuned(agent, problem)), stop=stop)
    policy.counted = record
    return policy


def counted_agent(problem: BaseProblem) -> str:
    """The baseline that was cross-validated for this problem, or else the usual one."""
    record = counts_for(problem)
    return record["agent"] if record else kind_of(problem).default_agent(problem)
