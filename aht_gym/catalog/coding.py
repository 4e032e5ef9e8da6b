"""Fixed-length coding over a noisy channel with feedback."""

import numpy as np

from aht_gym._utils.errors import number_between, whole_number
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.model import Model


def feedback_coding(messages: int = 4, flip_zero: float = 0.15, flip_one: float = 0.3) -> Model:
    """Send one of M messages in N uses of a binary channel, with perfect feedback.

    Before each use the receiver picks a map from messages to channel inputs, and the sender
    follows it. The outcome is the received bit. The channel is asymmetric, so a map and its
    complement differ. At the end the receiver decodes a message or declares an erasure (ℵ): the
    problem is symmetric.

    ## Action Space

    The map: one message against the rest, or a parity of the message's bits; and the complement of
    each. With four messages or fewer, these are all the maps that are not constant.

    Args:
        messages: M.
        flip_zero, flip_one: The probability that a 0, or a 1, arrives flipped.

    Returns:
        The model.
    """
    count = whole_number("messages", messages, 2, 128)
    flip_zero = number_between("flip_zero", flip_zero, 0, 0.5)
    flip_one = number_between("flip_one", flip_one, 0, 0.5)
    ones = np.array([flip_zero, 1 - flip_one])
    maps = [[int(m == k) for m in range(count)] for k in range(count)]
    masks = range(1, 2 ** (count - 1).bit_length())
    maps += [[(m & mask).bit_count() % 2 for m in range(count)] for mask in masks]
    maps += [[1 - bit for bit in bits] for bits in maps]
    distinct = {"send " + "".join(map(str, bits)): bits for bits in maps}
    return Model(
        binary_likelihoods(ones[list(distinct.values())]),
        hypotheses=[f"message {m}" for m in range(count)],
        experiments=list(distinct),
    )
