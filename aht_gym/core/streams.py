"""Random numbers: one SplitMix64 stream an episode, its whole state one uint64.

An episode's outcomes depend on its own stream alone. So batch sizes and threads never change a
result, and two policies scored from one seed meet common random numbers.
"""

from enum import IntEnum

import numpy as np

from aht_gym._utils import limits
from aht_gym._utils.compiling import compiled, inlined
from aht_gym._utils.errors import whole_number


class Purpose(IntEnum):
    """Each purpose has streams of its own, so no seed makes a report reuse tuning's episodes."""

    REPORT = 1
    CALIBRATION = 2
    TUNING = 3
    VALIDATION = 4
    REPLAY = 5
    TRAINING = 6
    RECORDING = 7
    PROBING = 8


def check_seed(seed: int) -> int:
    return whole_number("The seed", seed, 0, limits.SEED)


@inlined
def _scramble(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def following(stream: np.uint64) -> np.uint64:
    """The stream's next state."""
    return stream + np.uint64(0x9E3779B97F4A7C15)


@inlined
def uniform(stream: np.uint64) -> float:
    """The number in [0, 1) that this state stands for."""
    return np.int64(_scramble(stream) >> np.uint64(11)) * 2.0**-53


@compiled
def streams_from(seeds: np.ndarray) -> np.ndarray:
    """A stream for each uint64 seed. Neighbouring seeds give unrelated streams."""
    streams = np.empty(len(seeds), np.uint64)
    for e in range(len(seeds)):
        streams[e] = _scramble(following(seeds[e]))
    return streams


def family_of(key: tuple[int, ...]) -> int:
    """The seed of episode 0 in the family that `key` names; episode k has that plus k."""
    return int(np.random.SeedSequence(key[0], spawn_key=key[1:]).generate_state(1, np.uint64)[0])


def episode_streams(key: tuple[int, ...], first: int, count: int) -> np.ndarray:
    """The streams of episodes `first` to `first + count` in the family that `key` names."""
    return streams_from(
        np.uint64(family_of(key)) + np.arange(first, first + count, dtype=np.uint64)
    )


def stream_in(generator: np.random.Generator) -> int:
    """The stream that a generator holds: the low half of PCG64's state, or else its next draw."""
    if not isinstance(generator.bit_generator, np.random.PCG64):
        return int(generator.integers(2**64, dtype=np.uint64))
    return int(generator.bit_generator.state["state"]["state"] % 2**64)


def keep_stream_in(generator: np.random.Generator, stream: np.uint64) -> None:
    """Make `stream_in` give this stream, if the generator is Gymnasium's usual kind."""
    if isinstance(generator.bit_generator, np.random.PCG64):
        state = generator.bit_generator.state
        state["state"]["state"] += int(stream) - stream_in(generator)
        generator.bit_generator.state = state


@compiled
def uniforms(streams: np.ndarray) -> np.ndarray:
    """The next number of each stream."""
    values = np.empty(len(streams))
    for e in range(len(streams)):
        streams[e] = following(streams[e])
        values[e] = uniform(streams[e])
    return values


@compiled
def draw(probabilities: np.ndarray, streams: np.ndarray) -> np.ndarray:
    """An index for each stream, from its row of `probabilities` [n, K], or from the only row."""
    picks = np.empty(len(streams), np.int64)
    for e in range(len(streams)):
        streams[e] = following(streams[e])
        point = uniform(streams[e])
        row = min(e, len(probabilities) - 1)
        pick = 0
        total = 0.0
        for k in range(probabilities.shape[1]):
            pick = k if (point >= total) & (probabilities[row, k] > 0) else pick
            total += probabilities[row, k]
        picks[e] = pick
    return picks
