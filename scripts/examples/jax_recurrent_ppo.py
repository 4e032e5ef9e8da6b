"""Recurrent PPO that sees only its last outcome, and is paid only at the end.

    python scripts/examples/jax_recurrent_ppo.py [STEPS [HORIZON]]
    PYTHONPATH=scripts/examples aht-gym bench --agent jax_recurrent_ppo:train --track outcomes

It must learn to keep its own belief. The horizon is fixed, so each update plays whole episodes.
"""

import sys

import jax
import jax.numpy as jnp
import optax

import aht_gym
import aht_gym.jax

EPISODES = 128
MINIBATCHES = 2
EPOCHS = 2
WIDTH = 32
LEARNING_RATE = 5e-3
GAE_LAMBDA = 0.95
CLIP = 0.2
ENTROPY = (0.03, 0.002)


def new_network(key, inputs, actions, horizon):
    shapes = {
        "input": (inputs, 2 * WIDTH),
        "memory": (WIDTH, 2 * WIDTH),
        "hidden": (WIDTH + 1, WIDTH),
        "output": (WIDTH, actions + 1),
    }
    scales = [2.0, 0.3, 2.0, 0.01]
    keys = jax.random.split(key, 4)
    network = {
        name: jax.nn.initializers.orthogonal(scale)(key, shape)
        for (name, shape), scale, key in zip(shapes.items(), scales, keys, strict=True)
    }
    # The units start out remembering for 2 steps up to the whole horizon.
    biases = {
        "gate_bias": -jnp.linspace(0, jnp.log(horizon), WIDTH),
        "hidden_bias": jnp.zeros(WIDTH),
    }
    return network | biases | {"output_bias": jnp.zeros(actions + 1)}


def remember(network, memory, observations):
    """A gated recurrent unit, with an update gate and no reset gate."""
    gate, news = jnp.split(observations @ network["input"] + memory @ network["memory"], 2, -1)
    return memory + jax.nn.sigmoid(gate / 4 + network["gate_bias"]) * (jnp.tanh(news) - memory)


def heads(network, memory, observations):
    """The log-probabilities of the actions, and the value."""
    inputs = jnp.concatenate([memory, observations[..., -1:]], axis=-1)
    hidden = jnp.tanh(inputs @ network["hidden"] + network["hidden_bias"])
    outputs = hidden @ network["output"] + network["output_bias"]
    return jax.nn.log_softmax(outputs[..., :-1]), outputs[..., -1]


def loss(network, batch, entropy_weight):
    observations, chosen, old_logs, advantages, returns = batch

    def recall(memory, observations):
        return (remember(network, memory, observations),) * 2

    memories = jax.lax.scan(recall, jnp.zeros((chosen.shape[1], WIDTH)), observations)[1]
    logs, values = heads(network, memories, observations)
    ratios = jnp.exp((logs * chosen).sum(axis=-1) - old_logs)
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    gains = jnp.minimum(ratios * advantages, ratios.clip(1 - CLIP, 1 + CLIP) * advantages)
    entropies = -(jnp.exp(logs) * logs).sum(axis=-1)
    return (5 * (values - returns) ** 2 - gains - entropy_weight * entropies).mean()


def make_trainer(env, params, horizon, steps):
    """A pure function from a key to the trained network."""
    updates = max(steps // (EPISODES * horizon), 1)
    rate = optax.linear_schedule(LEARNING_RATE, 0, updates * EPOCHS * MINIBATCHES)
    optimiser = optax.chain(optax.clip_by_global_norm(0.5), optax.adam(rate, eps=1e-5))

    def collect(network, key):
        def act(carry, key):
            observations, states, memory = carry
            keys = jax.random.split(key, EPISODES + 1)
            memory = remember(network, memory, observations)
            logs, values = heads(network, memory, observations)
            actions = jax.random.categorical(keys[0], logs)
            *envs, rewards, _, _ = jax.vmap(env.step_env, (0, 0, 0, None))(
                keys[1:], states, actions, params
            )
            chosen = jax.nn.one_hot(actions, env.num_actions)
            return (*envs, memory), (
                observations,
                chosen,
                (logs * chosen).sum(axis=1),
                values,
                rewards,
            )

        keys = jax.random.split(key, horizon + EPISODES)
        start = (
            *jax.vmap(env.reset, (0, None))(keys[horizon:], params),
            jnp.zeros((EPISODES, WIDTH)),
        )
        *seen, values, rewards = jax.lax.scan(act, start, keys[:horizon])[1]
        surprises = rewards + jnp.roll(values, -1, axis=0).at[-1].set(0) - values
        advantages = jax.lax.scan(
            lambda later, now: (now + GAE_LAMBDA * later,) * 2,
            jnp.zeros(EPISODES),
            surprises,
            reverse=True,
        )[1]
        return *seen, advantages, advantages + values

    def update(learner, inputs):
        batch = collect(learner[0], inputs[0])

        def descend(learner, episodes):
            gradient = jax.grad(loss)(learner[0], [x[:, episodes] for x in batch], inputs[1])
            changes, moments = optimiser.update(gradient, learner[1])
            return (optax.apply_updates(learner[0], changes), moments), None

        orders = jnp.tile(jnp.arange(EPISODES).reshape(MINIBATCHES, -1), (EPOCHS, 1))
        return jax.lax.scan(descend, learner, orders)[0], None

    def trainer(key):
        keys = jax.random.split(key, updates + 1)
        network = new_network(
            keys[0], env.observation_space(params).shape[0], env.num_actions, horizon
        )
        inputs = keys[1:], jnp.geomspace(*ENTROPY, updates)
        return jax.lax.scan(update, (network, optimiser.init(network)), inputs)[0][0]

    return trainer


def train(problem, seed=0, steps=10_000_000):
    """The factory for `aht-gym bench`."""
    options = {
        "observation": "outcome",
        "reward": "expected",
        "truth": "prior" if problem.symmetric else "target",
    }
    env, params = aht_gym.jax.make("AHT-Custom-v2", model=problem, **options)
    network = jax.jit(make_trainer(env, params, problem.horizon, steps))(jax.random.key(seed))

    @jax.jit
    def policy(observations, state, episode_start, deterministic):
        memory = jnp.zeros((len(observations), WIDTH)) if state is None else state
        memory = remember(network, memory * ~episode_start[:, None], observations)
        probabilities = jax.nn.softmax(heads(network, memory, observations)[0])
        likeliest = jax.nn.one_hot(probabilities.argmax(axis=1), probabilities.shape[1])
        return jnp.where(deterministic, likeliest, probabilities), memory

    return {"agent": policy, "observation": "outcome", "deterministic": "validate", "steps": steps}


def main(steps=10_000_000, horizon=100):
    problem = aht_gym.load_problem("four-sensor", horizon=horizon)
    result = aht_gym.evaluate(problem, train(problem, steps=steps)["agent"], observation="outcome")
    low, high = result.error_db_interval
    print(f"error: {result.error_db:.2f} dB [{low:.2f}, {high:.2f}]")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
