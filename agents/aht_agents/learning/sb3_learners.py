"""The algorithms of Stable-Baselines3: their settings, their models, and their policies as arrays.

In the settings, `learning_rate` falls linearly to 0, and the `entropy` bonus geometrically between
its two ends. `model` has further arguments of the algorithm's class, and `env` the dense id's.
A `warm_up` has a `gamma` and a `gae_lambda` that hold for its first `steps`.
"""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import configure
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from aht_agents.learning.checkpointing import Watcher
from aht_agents.learning.experiment_policy import ExperimentPolicy
from aht_agents.learning.learner import MOST_SEED, Learner, Settings, one_thread
from aht_agents.learning.lookahead import LookaheadPPO
from aht_agents.learning.optimiser import Soap
from aht_agents.learning.supervision import Supervisor
from aht_agents.learning.training_env import TrainingEnv
from aht_agents.learning.warm_start import imitate
from aht_agents.policies.learned import LogitPolicy
from aht_agents.policies.network import Network
from aht_agents.policies.shared_network import SharedNetwork
from aht_agents.stored import runs
from aht_agents.stored.runs import Run
from aht_agents.validation import episode_microseconds, validation_episodes
from aht_gym._utils.errors import InputError
from aht_gym.core.models.model import Model
from aht_gym.core.problems.base import BaseProblem
from aht_gym.observations.experiments import ExperimentRows
from aht_gym.observations.features import Features
from aht_gym.scorecards.table import kind_of

_FEW_HYPOTHESES = 5
_VALIDATING_MICROSECONDS = 4e6  # in one run of shared-ppo, as `episode_microseconds` counts them


class Stock(Learner):
    """Stable-Baselines3's PPO, unchanged. The other algorithms say how they differ from it."""

    model_class: Any = PPO
    policy_class: str | type[BasePolicy] = "MlpPolicy"
    remembers = False  # if it does, it must see each episode from its start

    def plan(self, problem: BaseProblem) -> tuple[int, Settings]:
        settings = {
            "env": {"observation": "features"},
            "envs": 256,
            "width": 32 if _is_small(problem) else 64,
            "learning_rate": 3e-3,
            "entropy": [0.03, 0.005],
            "model": {"n_steps": 64, "batch_size": 2048, "n_epochs": 3, "gae_lambda": 0.9},
        }
        return 5_000_000, settings

    def make_env(self, problem: BaseProblem, settings: Settings) -> VecEnv:
        # Episodes that stop early fall out of step by themselves.
        staggered = not (self.remembers or problem.stops)
        env = TrainingEnv(problem, settings["envs"], staggered=staggered, **settings["env"])
        # Rewards are never clipped, as the price of a rare error is just what must be learned.
        return VecNormalize(env, norm_obs=False, gamma=1.0, clip_reward=np.inf)

    def policy_arguments(self, settings: Settings) -> dict[str, object]:
        return {"net_arch": [settings["width"]] * 2, "activation_fn": torch.nn.Tanh}

    def build(self, problem: BaseProblem, settings: Settings, seed: int) -> BaseAlgorithm:
        """A fresh model on its env."""
        return self.model_class(
            self.policy_class,
            self.make_env(problem, settings),
            learning_rate=LinearSchedule(settings["learning_rate"], 0.0, 1.0),
            policy_kwargs=self.policy_arguments(settings),
            seed=seed,
            device="cpu",
            **{"gamma": 1.0} | settings["model"],
        )

    def actor(self, model: Any) -> torch.nn.Sequential:
        """The layers from the observation, or from the LSTM, to a score for each action."""
        return torch.nn.Sequential(*model.policy.mlp_extractor.policy_net, model.policy.action_net)

    def arrays(self, model: BaseAlgorithm) -> dict[str, np.ndarray]:
        """Copies of the actor's weights, by their names in `policy.npz`."""
        layers = (x for x in self.actor(model) if isinstance(x, torch.nn.Linear))
        return {
            f"{name}{k}": weights.detach().numpy().copy()
            for k, layer in enumerate(layers)
            for name, weights in layer.named_parameters()
        }

    def export(self, model: BaseAlgorithm, problem: BaseProblem) -> LogitPolicy:
        return Network(problem, self.arrays(model) | Features(problem).calibration)

    def learn(self, run: Run, folder: Path, watcher: Watcher | None) -> None:
        problem = run.problem
        with one_thread():
            supervisor = Supervisor(run, folder, watcher, self.export)
            # The envs take the seeds after this one, so runs are spaced out to share no episodes.
            seed = (run.seed * 1_000_003 + run.steps_done) % (MOST_SEED + 1)
            settings = run.settings
            if run.true_tables is not None:
                axes = ("hypotheses", "experiments", "outcomes")
                names = {axis: getattr(problem.model, axis) for axis in axes}
                models = [Model(table, **names) for table in run.true_tables]
                settings = settings | {"env": settings["env"] | {"true_model": models}}
            model = self.build(problem, settings, seed)
            if run.history:
                _restore(model, folder, run)
            elif run.warm_start:
                teacher = kind_of(problem).baselines[run.warm_start](problem)
                imitate(self.actor(model), teacher, run.seed)
            model.set_logger(configure(str(folder / runs.LOGS), ["tensorboard"]))
            try:
                model.learn(run.steps - run.steps_done, supervisor, reset_num_timesteps=False)
            finally:
                model.logger.close()


class Lookahead(Stock):
    """PPO with advantages from the model."""

    model_class = LookaheadPPO

    def plan(self, problem: BaseProblem) -> tuple[int, Settings]:
        """Longer horizons need more steps, as far as about two minutes of lookahead allow."""
        hypotheses, experiments, outcomes = problem.model.shape
        per_hypothesis = 0.1 if problem.symmetric else 0.03
        per_successor = 0.3 if _is_small(problem) else 0.6 + hypotheses * per_hypothesis
        microseconds = 10 + experiments * outcomes * per_successor
        wanted = max(2e6, 1e4 * problem.horizon)
        steps = max(min(wanted, 1e8 / microseconds), 3e5)
        envs = 512 if steps >= 1.5e6 else 128
        _, settings = super().plan(problem)
        # It ignores the env's reward, so it needs no threshold but the cheapest.
        settings["env"] |= {"reward": "expected", "threshold": 100.0}
        settings |= {
            "envs": envs,
            "learning_rate": 6e-3,
            "entropy": [0.3, 0.02],
            "model": {"n_steps": 32, "batch_size": 4 * envs, "n_epochs": 2, "gae_lambda": 0.95},
        }
        return int(round(steps, -4)), settings

    def make_env(self, problem: BaseProblem, settings: Settings) -> VecEnv:
        count = settings["envs"]
        return TrainingEnv(problem, count, staggered=True, recorded=True, **settings["env"])

    def policy_arguments(self, settings: Settings) -> dict[str, object]:
        return super().policy_arguments(settings) | {"optimizer_class": Soap}


class Shared(Stock):
    """Unchanged PPO, with one network for all the experiments."""

    policy_class = ExperimentPolicy

    def plan(self, problem: BaseProblem) -> tuple[int, Settings]:
        _, settings = super().plan(problem)
        settings["env"]["observation"] = "experiments"
        episodes = validation_episodes(problem) * len(problem.declarable)
        if problem.stops:  # a validation also tunes the stop, on episodes that run on past it
            episodes *= 3
        validations = _VALIDATING_MICROSECONDS / (episodes * episode_microseconds(problem))
        settings |= {
            "width": 32,
            "entropy": [0.02, 0.002],
            "validations": int(np.clip(validations, 1, 10)),
            "model": {"n_steps": 64, "batch_size": 2048, "n_epochs": 2, "gae_lambda": 0.9},
        }
        if not problem.stops and problem.model.shape[0] > _FEW_HYPOTHESES:
            # Random play may never reach the threshold. Then every policy near it has the same
            # return, and only the shaped rewards of the next few steps tell the actions apart.
            short_sighted = {"gamma": 0.95, "gae_lambda": 0.5}
            if problem.symmetric:  # there, lasting bias or randomness spoils the worst episodes
                settings["warm_up"] = {"steps": 250_000, **short_sighted}
                settings["entropy"] = [0.002, 0.0002]
            else:
                settings["model"] |= short_sighted
        return 2_000_000, settings

    def export(self, model: BaseAlgorithm, problem: BaseProblem) -> LogitPolicy:
        network = SharedNetwork(problem, self.arrays(model) | ExperimentRows(problem).calibration)
        # Before the first step every logit is 0, so there is no likeliest action.
        return network if model.num_timesteps else network.sampling()


class Maskable(Stock):
    model_class = MaskablePPO

    def plan(self, problem: BaseProblem) -> tuple[int, Settings]:
        steps, settings = super().plan(problem)
        settings["env"]["decision"] = "agent"
        return steps, settings


class Recurrent(Stock):
    model_class = RecurrentPPO
    policy_class = "MlpLstmPolicy"
    remembers = True

    def plan(self, problem: BaseProblem) -> tuple[int, Settings]:
        length = min(problem.horizon, 256)
        _, settings = super().plan(problem)
        settings["env"]["observation"] = "outcome"
        settings |= {"envs": 64, "width": 32}
        settings["model"] |= {"n_steps": length, "batch_size": 16 * length}
        return 2_000_000, settings

    def policy_arguments(self, settings: Settings) -> dict[str, object]:
        width = settings["width"]
        return super().policy_arguments(settings) | {"net_arch": [width], "lstm_hidden_size": width}

    def arrays(self, model: Any) -> dict[str, np.ndarray]:
        lstm = model.policy.lstm_actor
        return super().arrays(model) | {
            "lstm_weight": torch.cat([lstm.weight_ih_l0, lstm.weight_hh_l0], 1).detach().numpy(),
            "lstm_bias": (lstm.bias_ih_l0 + lstm.bias_hh_l0).detach().numpy(),
        }


class DeepQ(Stock):
    model_class = DQN

    def plan(self, problem: BaseProblem) -> tuple[int, Settings]:
        _, settings = super().plan(problem)
        settings |= {"envs": 128, "learning_rate": 2e-3, "entropy": None}
        settings["model"] = {
            "batch_size": 512,
            "buffer_size": 200_000,
            "learning_starts": 4096,
            "train_freq": 4,
            "gradient_steps": 2,
            "target_update_interval": 4096,
            "exploration_fraction": 0.3,
        }
        return 3_000_000, settings

    def actor(self, model: Any) -> torch.nn.Sequential:
        return model.q_net.q_net


def _is_small(problem: BaseProblem) -> bool:
    return problem.model.shape[0] <= 3 and not problem.symmetric


def _restore(model: BaseAlgorithm, folder: Path, run: Run) -> None:
    """Weights and optimiser only, which Stable-Baselines3 reads without unpickling objects."""
    try:
        model.set_parameters(str(folder / runs.CHECKPOINT), device="cpu")
    except Exception as error:
        raise InputError(f"Cannot resume from {folder / runs.CHECKPOINT}: {error}") from None
    model.num_timesteps = run.steps_done
