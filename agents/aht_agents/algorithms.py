"""The training algorithms: one record each. Reading this table does not load torch."""

from dataclasses import dataclass

from aht_agents.policies.controller import Controller
from aht_agents.policies.experiment_scorer import ExperimentScorer
from aht_agents.policies.learned import LearnedPolicy
from aht_agents.policies.network import Network
from aht_agents.policies.shared_network import SharedNetwork
from aht_agents.policies.table_policy import TablePolicy

AUTO = "auto"
"""In place of an algorithm's name: let the problem choose."""


@dataclass(frozen=True)
class Algorithm:
    """What the rest of the package needs to know of one algorithm.

    Attributes:
        learner: The `Learner` that trains it, as "module:class" within `aht_agents.learning`.
        policy: The class that plays its saved arrays.
        track: The benchmark's track: it reads the "model", the env's "belief", or only "outcomes".
        takes_sequential: It can train on the sequential problem.
        takes_classes, takes_limits: It can train with classes, and with limited uses.
        takes_warm_start: It can imitate a baseline first.
    """

    learner: str
    policy: type[LearnedPolicy]
    track: str
    takes_sequential: bool = False
    takes_classes: bool = True
    takes_limits: bool = True
    takes_warm_start: bool = False


ALGORITHMS = {
    "evolution": Algorithm(
        "evolution:EvolutionLearner",
        Controller,
        "model",
        takes_sequential=True,
        takes_classes=False,
    ),
    "actor-critic": Algorithm(
        "actor_critic:ActorCriticLearner", ExperimentScorer, "model", takes_sequential=True
    ),
    "ppo": Algorithm(
        "sb3_learners:Lookahead",
        Network,
        "model",
        takes_classes=False,
        takes_limits=False,
        takes_warm_start=True,
    ),
    "shared-ppo": Algorithm("sb3_learners:Shared", SharedNetwork, "belief", takes_sequential=True),
    "stock-ppo": Algorithm("sb3_learners:Stock", Network, "belief", takes_warm_start=True),
    "maskable-ppo": Algorithm("sb3_learners:Maskable", Network, "belief", takes_warm_start=True),
    "recurrent-ppo": Algorithm("sb3_learners:Recurrent", Network, "belief"),
    "dqn": Algorithm("sb3_learners:DeepQ", Network, "belief"),
    "model-based": Algorithm(
        "model_based.learner:ModelBased", TablePolicy, "outcomes", takes_sequential=True
    ),
}
NAMES = (AUTO, *ALGORITHMS)
"""All that `--algo` and a sweep's `agents` take."""
