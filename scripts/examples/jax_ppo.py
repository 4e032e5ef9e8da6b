"""PPO compiled together with the env, with one network for all the experiments.

    python scripts/examples/jax_ppo.py [STEPS [HORIZON]]
    PYTHONPATH=scripts/examples aht-gym bench --agent jax_ppo:train --track belief --tier easy

The network and the settings are those of `aht-gym train --algo shared-ppo`. Several seeds train at
once under `jax.vmap`.
"""

import sys
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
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
REWARD_UNIT = 20.0  # so that the critic's values are near 1
LOGIT_SCALE = 8.0
OWN = 18  # columns that describe a row's experiment; the rest describe the episode
LEGAL = 16  # the column that says whether it can be done
COMPILER = {"xla_backend_optimization_level": 1}  # higher levels cost more time than they save


class Schedule(NamedTuple):
    """Each has a value for every update."""

    entropy_weight: np.ndarray
    discount: np.ndarray
    gae_lambda: np.ndarray


class Inputs(NamedTuple):
    """An observation, without the repeats: `own` is [n, U, OWN], and `shared` is [n, the rest]."""

    own: jax.Array
    shared: jax.Array


class Batch(NamedTuple):
    """[ROLLOUT, ENVS, ...]. The first three have a further step, which is not learned from."""

    inputs: Inputs
    actions: jax.Array
    old_log_prob: jax.Array
    advantages: jax.Array
    returns: jax.Array


def inputs_of(observations):
    return Inputs(own=observations[:, :, :OWN], shared=observations[:, 0, OWN:])


def new_networks(key, shared):
    """The actor and the critic: MLPs of the `shared` features, whose last layers start at 0."""
    draws = jax.random.normal(key, (2, shared + WIDTH, WIDTH))

    def mlp(weights, outputs):
        return [
            (weights[:shared] / shared**0.5, jnp.zeros(WIDTH)),
            (weights[shared:] / WIDTH**0.5, jnp.zeros(WIDTH)),
            (jnp.zeros((WIDTH, outputs)), jnp.zeros(outputs)),
        ]

    return {"actor": mlp(draws[0], OWN), "critic": mlp(draws[1], 1)}


def forward(layers, x):
    for weights, bias in layers[:-1]:
        x = jnp.tanh(x @ weights + bias)
    weights, bias = layers[-1]
    return x @ weights + bias


def log_policy(networks, inputs):
    weights = LOGIT_SCALE * forward(networks["actor"], inputs.shared)
    logits = jnp.einsum("nuf,nf->nu", inputs.own, weights)
    return jax.nn.log_softmax(jnp.where(inputs.own[:, :, LEGAL] > 0.5, logits, -1e9))


def loss(networks, batch, entropy_weight):
    log_probs = log_policy(networks, batch.inputs)
    chosen = jax.nn.one_hot(batch.actions, log_probs.shape[1])
    ratio = jnp.exp((log_probs * chosen).sum(axis=1) - batch.old_log_prob)
    advantages = (batch.advantages - batch.advantages.mean()) / (batch.advantages.std() + 1e-8)
    policy_loss = -jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)
    value_loss = (forward(networks["critic"], batch.inputs.shared)[:, 0] - batch.returns) ** 2
    entropy = -(jnp.exp(log_probs) * log_probs).sum(axis=1)
    return (policy_loss + 0.5 * value_loss - entropy_weight * entropy).mean()


def schedule_for(problem, steps):
    """Among many hypotheses random play earns nothing, and only a short-sighted learner gets going.

    On a symmetric problem, lasting bias or randomness would spoil the worst episodes.
    """
    updates = max(steps // (ENVS * ROLLOUT), 1)
    many = not problem.stops and problem.model.shape[0] > 5
    short_sighted = np.full(updates, many)
    entropy_weight = np.geomspace(0.02, 0.002, updates)
    if many and problem.symmetric:
        short_sighted[250_000 // (ENVS * ROLLOUT) :] = False
        entropy_weight /= 10
    return Schedule(
        entropy_weight=entropy_weight,
        discount=np.where(short_sighted, 0.95, 1.0),
        gae_lambda=np.where(short_sighted, 0.5, 0.9),
    )


def make_trainer(env, params, schedule):
    """A pure function from a key to the trained networks."""
    updates = len(schedule.discount)
    minibatches = ENVS * ROLLOUT // MINIBATCH
    rate = optax.linear_schedule(LEARNING_RATE, 0, updates * EPOCHS * minibatches)
    optimiser = optax.chain(optax.clip_by_global_norm(0.5), optax.adam(rate, eps=1e-5))
    optimiser = optax.flatten(optimiser)  # one long vector compiles faster than twelve arrays
    observe_envs = jax.vmap(env.get_obs, (0, None))
    step_envs = jax.vmap(env.step, (0, 0, 0, None))

    def collect(networks, states, keys, discount, gae_lambda):
        def act(states, draws):
            env_keys, uniforms = draws
            inputs = inputs_of(observe_envs(states, params))
            log_probs = log_policy(networks, inputs)
            cumulative = jnp.exp(log_probs).cumsum(axis=1)[:, :-1]
            actions = (cumulative < uniforms[:, None]).sum(axis=1)
            log_prob = log_probs[jnp.arange(ENVS), actions]
            _, states, rewards, ended, _, _ = step_envs(env_keys, states, actions, params)
            return states, (inputs, actions, log_prob, rewards, ended)

        # One step more than is learned from, whose value ends the returns.
        shape = (ROLLOUT + 1, ENVS)
        draws = jax.random.split(keys[0], shape), jax.random.uniform(keys[1], shape)
        states, steps = jax.lax.scan(act, states, draws)
        inputs, actions, log_prob, rewards, ended = steps
        values = forward(networks["critic"], inputs.shared)[..., 0]
        deltas = rewards[:-1] / REWARD_UNIT + discount * values[1:] * ~ended[:-1] - values[:-1]

        def look_back(later, step):
            delta, done = step
            advantage = delta + discount * gae_lambda * later * ~done
            return advantage, advantage

        _, advantages = jax.lax.scan(look_back, jnp.zeros(ENVS), (deltas, ended[:-1]), reverse=True)
        returns = advantages + values[:-1]
        return states, Batch(inputs, actions, log_prob, advantages, returns)

    def minibatch_of(batch, k):
        """Some of the envs, so that no large array need be shuffled."""
        envs = ENVS // minibatches

        def part(x):
            x = jax.lax.dynamic_slice_in_dim(x, k * envs, envs, axis=1)[:ROLLOUT]
            return x.reshape(MINIBATCH, *x.shape[2:])

        return jax.tree.map(part, batch)

    def update(carry, keys_and_settings):
        networks, moments, states = carry
        keys, now = keys_and_settings
        states, batch = collect(networks, states, keys, now.discount, now.gae_lambda)

        def descend(k, learner):
            networks, moments = learner
            minibatch = minibatch_of(batch, k % minibatches)
            gradient = jax.grad(loss)(networks, minibatch, now.entropy_weight)
            changes, moments = optimiser.update(gradient, moments)
            return optax.apply_updates(networks, changes), moments

        networks, moments = jax.lax.fori_loop(0, EPOCHS * minibatches, descend, (networks, moments))
        return (networks, moments, states), None

    def trainer(key):
        keys = jax.random.split(key, 1 + ENVS + 2 * updates)
        observations, states = jax.vmap(env.reset, (0, None))(keys[1 : 1 + ENVS], params)
        networks = new_networks(keys[0], shared=observations.shape[2] - OWN)
        update_keys = keys[1 + ENVS :].reshape(updates, 2)
        start = (networks, optimiser.init(networks), states)
        (networks, _, _), _ = jax.lax.scan(update, start, (update_keys, schedule))
        return networks

    return trainer


def make_env(problem):
    sequential = isinstance(problem, aht_gym.SequentialProblem)
    env_id = "AHT-Sequential-Dense-v0" if sequential else "AHT-Custom-Dense-v0"
    return aht_gym.jax.make(env_id, model=problem, observation="experiments")


def as_policy(networks):
    @partial(jax.jit, static_argnames="deterministic", compiler_options=COMPILER)
    def policy(observations, deterministic):
        log_probs = log_policy(networks, inputs_of(observations))
        return log_probs.argmax(axis=1) if deterministic else jnp.exp(log_probs)

    return policy


def train(problem, seed=0, steps=2_000_000):
    """The factory for `aht-gym bench`, which chooses between the likeliest action and a draw."""
    env, params = make_env(problem)
    trainer = make_trainer(env, params, schedule_for(problem, steps))
    networks = jax.jit(trainer, compiler_options=COMPILER)(jax.random.key(seed))
    options = {"observation": "experiments", "deterministic": "validate", "steps": steps}
    return {"agent": as_policy(networks), **options}


def main(steps=2_000_000, horizon=100, seeds=3):
    problem = aht_gym.load_problem("four-sensor", horizon=horizon)
    env, params = make_env(problem)
    trainer = make_trainer(env, params, schedule_for(problem, steps))
    keys = jax.random.split(jax.random.key(0), seeds)
    trained = jax.jit(jax.vmap(trainer), compiler_options=COMPILER)(keys)
    for seed in range(seeds):
        policy = as_policy(jax.tree.map(lambda x, seed=seed: x[seed], trained))
        result = aht_gym.evaluate(problem, policy, 20_000, observation="experiments")
        low, high = result.error_db_interval
        print(f"Seed {seed}, error: {result.error_db:.2f} dB [{low:.2f}, {high:.2f}]")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
