"""Binary processes, any of which may be faulty."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from aht_gym._utils.errors import InputError, number_between, whole_number
from aht_gym.catalog.binary import binary_likelihoods
from aht_gym.core.models.model import Model

_MOST_PROCESSES = 10


def faulty_processes(
    rates: Sequence[float] | None = None,
    flip: float | Sequence[float] = 0.2,
    *,
    prior: ArrayLike | None = None,
) -> Model:
    """Name the whole state of n processes, each of which is faulty or not.

    ## Description
    A probe shows its process's state as `quiet` or `alarm`, wrongly with probability `flip`. The
    2ⁿ hypotheses are the sets of faulty processes. Joseph, Gursoy and Varshney (arXiv 2006.01044)
    probe any subset at each step, which `probes=n` gives. In the built-in problem a step costs 1,
    each of up to three probes 0.25, and a wrong state 100.

    ## Action Space
    The sets of up to `probes` processes, the smallest first; and then the declarations.

    ## Observation Space
    As in `SequentialTestingEnv`, with M = 2ⁿ. A probe's outcomes are `quiet` and `alarm`.

    ## Rewards
    As in `SequentialTestingEnv`. In the built-in problem a step costs 1, each of up to three
    probes 0.25, and a wrong state 100.

    ## Episode End
    At a declaration.

    ## Arguments
    Args:
        rates: Each process's probability of being faulty, independently of the others. By default
            0.2, 0.3 and 0.1.
        flip: One for all the probes, or one for each.
        prior: In place of `rates`, for dependent processes: the joint probabilities, with an axis
            of length 2 for each process, on which 1 is faulty. A state with 0 is left out.

    Returns:
        The model.
    """
    if prior is not None and rates is not None:
        raise InputError("Give the rates of independent processes or a joint prior, not both.")
    rates = (0.2, 0.3, 0.1) if rates is None else rates
    joint = _independent(rates) if prior is None else _joint(prior)
    count = joint.ndim
    flips = [flip] * count if np.ndim(flip) == 0 else list(np.ravel(flip))
    if len(flips) != count:
        raise InputError(f"flip is one number, or one for each of the {count} processes.")
    wrong = np.array([0.0 if x == 0 else number_between("flip", x, 0, 0.5) for x in flips])
    # The first process changes fastest, so that the order is none, 1, 2, 1+2, 3 and so on.
    states = np.array([x[::-1] for x in product((0, 1), repeat=count) if joint[x[::-1]] != 0])
    names = ["+".join(str(k + 1) for k in np.flatnonzero(state)) for state in states]
    return Model(
        binary_likelihoods(np.where(states, 1 - wrong, wrong).T),
        joint[tuple(states.T)],
        hypotheses=[f"fault in {name}" if name else "no fault" for name in names],
        experiments=[f"probe {k + 1}" for k in range(count)],
        outcomes=["quiet", "alarm"],
    )


def _independent(rates: Sequence[float]) -> np.ndarray:
    if np.ndim(rates) != 1:
        raise InputError(
            "The rates are a list, with one for each process. For a joint one, pass prior=."
        )
    whole_number("The number of processes", len(rates), 1, _MOST_PROCESSES)
    joint = np.ones(())
    for rate in rates:
        joint = np.multiply.outer(joint, [1 - number_between("A rate", rate, 0, 1), rate])
    return joint


def _joint(prior: ArrayLike) -> np.ndarray:
    """A flat one is in the order of NumPy's `ravel`."""
    joint = np.asarray(prior, dtype=float)
    count = whole_number("The number of processes", joint.size.bit_length() - 1, 1, _MOST_PROCESSES)
    if joint.shape not in ((2,) * count, (2**count,)) or np.count_nonzero(joint) < 2:
        raise InputError(
            "The joint prior needs an axis of length 2 for each process, and two or more states "
            f"above 0. It has the shape {joint.shape}."
        )
    return joint.reshape((2,) * count)
