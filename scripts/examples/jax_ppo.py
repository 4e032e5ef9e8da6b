"""PPO compiled together with the env, with one network for all the experiments.

    python scripts/examples/jax_ppo.py [STEPS [HORIZON]]
    PYTHONPATH=scripts/examples aht-gym bench --agent jax_ppo:train --track belief --tier easy

The network and the settings are those of `aht-gym train --algo shared-ppo`, without its changes for
large symmetric problems. Several seeds train at once under `jax.vmap`.
"""

import sys
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

import aht_gym
import aht_gym.jax

ENVS = 256
ROLLOUT = 64
MINIBATCH = 2048
EPOCHS = 2
WIDTH = 32
LEARNING_RATE = 3e-3
CLIP = 0.2
ENTROPY = (0.02, 0.002)
LOGIT_SCALE = 8.0
OWN = 18  # columns that describe a row's experiment; the rest describe the episode
LEGAL = 16  # the column that says whether it can be done


class Batch(NamedTuple):
    observations: jax.Array
    actions: jax.Array
    old_log_prob: jax.Array
    advantages: jax.Array
    returns: jax.Array


def new_network(key, sizes):
    """An MLP whose last layer starts at 0."""
    layers = []
    for own_key, shape in zip(jax.random.split(key, len(sizes) - 1), pairwise(sizes), strict=True):
        weights = jax.random.normal(own_key, shape) / shape[0] ** 0.5
        layers.append((weights, jnp.zeros(shape[1])))
    return [*layers[:-1], jax.tree.map(jnp.zeros_like, layers[-1])]


def forward(layers, observations):
    """Of the episode's features, which every row repeats."""
    x = observations[..., 0, OWN:]
    for weights, bias in layers[:-1]:
        x = jnp.tanh(x @ weights + bias)
    weights, bias = layers[-1]
    return x @ weights + bias


def log_policy(networks, observations):
    weights = LOGIT_SCALE * forward(networks["actor"], observations)
    logits = jnp.einsum("nuf,nf->nu", observations[..., :OWN], weights)
    return jax.nn.log_softmax(jnp.where(observations[..., LEGAL] > 0.5, logits, -1e9))


def loss(networks, batch, entropy_weight):
    log_probs = log_policy(networks, batch.observations)
    chosen = jax.nn.one_hot(batch.actions, log_probs.shape[1])
    ratio = jnp.exp((log_probs * chosen).sum(axis=1) - batch.old_log_prob)
    advantages = (batch.advantages - batch.advantages.mean()) / (batch.advantages.std() + 1e-8)
    policy_loss = -jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)
    value_loss = (forward(networks["critic"], batch.observations)[:, 0] - batch.returns) ** 2
    entropy = -(jnp.exp(log_probs) * log_probs).sum(axis=1)
    return (policy_loss + 0.5 * value_loss - entropy_weight * entropy).mean()


def make_trainer(env, params, steps, discount=1.0, gae_lambda=0.9):
    """A pure function from a key to the trained networks."""
    updates = max(steps // (ENVS * ROLLOUT), 1)
    minibatches = ENVS * ROLLOUT // MINIBATCH
    rate = optax.linear_schedule(LEARNING_RATE, 0, updates * EPOCHS * minibatches)
    optimiser = optax.chain(optax.clip_by_global_norm(0.5), optax.adam(rate, eps=1e-5))
    step_envs = jax.vmap(env.step, (0, 0, 0, None))
    sequential = "losses" in params.constants
    reward_unit = params.constants["losses"].max() ** 0.5 if sequential else 0.1

    def collect(networks, envs, key):
        def act(envs, key):
            observations, states = envs
            keys = jax.random.split(key, ENVS + 1)
            log_probs = log_policy(networks, observations)
            cumulative = jnp.exp(log_probs).cumsum(axis=1)[:, :-1]
            actions = (cumulative < jax.random.uniform(keys[0], (ENVS, 1))).sum(axis=1)
            log_prob = log_probs[jnp.arange(ENVS), actions]
            following, states, rewards, ended, _, _ = step_envs(keys[1:], states, actions, params)
            return (following, states), (observations, actions, log_prob, rewards, ended)

        envs, steps = jax.lax.scan(act, envs, jax.random.split(key, ROLLOUT))
        observations, actions, log_prob, rewards, ended = steps
        values = forward(networks["critic"], observations)[..., 0]
        last_values = forward(networks["critic"], envs[0])[:, 0]
        next_values = jnp.vstack([values[1:], last_values])
        deltas = rewards / reward_unit + discount * next_values * ~ended - values

        def look_back(later, step):
            delta, done = step
            advantage = delta + discount * gae_lambda * later * ~done
            return advantage, advantage

        _, advantages = jax.lax.scan(look_back, jnp.zeros(ENVS), (deltas, ended), reverse=True)
        batch = Batch(observations, actions, log_prob, advantages, advantages + values)
        # A minibatch is some of the envs, so that no large array need be shuffled.
        return envs, jax.tree.map(split_by_env, batch)

    def split_by_env(x):
        x = x.reshape(ROLLOUT, minibatches, -1, *x.shape[2:]).swapaxes(0, 1)
        return x.reshape(minibatches, MINIBATCH, *x.shape[3:])

    def update(carry, inputs):
        networks, moments, envs = carry
        key, entropy_weight = inputs
        envs, batch = collect(networks, envs, key)

        def descend(k, learner):
            networks, moments = learner
            minibatch = jax.tree.map(lambda x: x[k % minibatches], batch)
            gradient = jax.grad(loss)(networks, minibatch, entropy_weight)
            changes, moments = optimiser.update(gradient, moments)
            return optax.apply_updates(networks, changes), moments

        networks, moments = jax.lax.fori_loop(0, EPOCHS * minibatches, descend, (networks, moments))
        return (networks, moments, envs), None

    def trainer(key):
        actor_key, critic_key, env_key, key = jax.random.split(key, 4)
        shared = env.observation_space(params).shape[1] - OWN
        networks = {
            "actor": new_network(actor_key, [shared, WIDTH, WIDTH, OWN]),
            "critic": new_network(critic_key, [shared, WIDTH, WIDTH, 1]),
        }
        envs = jax.vmap(env.reset, (0, None))(jax.random.split(env_key, ENVS), params)
        inputs = jax.random.split(key, updates), jnp.geomspace(*ENTROPY, updates)
        (networks, _, _), _ = jax.lax.scan(
            update, (networks, optimiser.init(networks), envs), inputs
        )
        return networks

    return trainer


def make_env(problem):
    sequential = isinstance(problem, aht_gym.SequentialProblem)
    env_id = "AHT-Sequential-v0" if sequential else "AHT-Custom-v1"
    return aht_gym.jax.make(env_id, model=problem, preset="train", observation="experiments")


def as_policy(networks):
    @jax.jit
    def policy(observations, deterministic):
        probabilities = jnp.exp(log_policy(networks, observations))
        likeliest = jax.nn.one_hot(probabilities.argmax(axis=1), probabilities.shape[1])
        return jnp.where(deterministic, likeliest, probabilities)

    return policy


def train(problem, seed=0, steps=2_000_000):
    """The factory for `aht-gym bench`, which chooses between the likeliest action and a draw."""
    env, params = make_env(problem)
    # Among many hypotheses random play earns nothing, and only a short-sighted learner gets going.
    many = not problem.stops and problem.model.shape[0] > 5
    settings = {"discount": 0.95, "gae_lambda": 0.5} if many else {}
    networks = jax.jit(make_trainer(env, params, steps, **settings))(jax.random.key(seed))
    options = {"observation": "experiments", "deterministic": "validate", "steps": steps}
    return {"agent": as_policy(networks), **options}


def main(steps=2_000_000, horizon=100, seeds=3):
    problem = aht_gym.load_problem("four-sensor", horizon=horizon)
    env, params = make_env(problem)
    trainer = make_trainer(env, params, steps)
    trained = jax.jit(jax.vmap(trainer))(jax.random.split(jax.random.key(0), seeds))
    for seed in range(seeds):
        policy = as_policy(jax.tree.map(lambda x, seed=seed: x[seed], trained))
        result = aht_gym.evaluate(problem, policy, 20_000, observation="experiments")
        low, high = result.error_db_interval
        print(f"Seed {seed}, error: {result.error_db:.2f} dB [{low:.2f}, {high:.2f}]")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
