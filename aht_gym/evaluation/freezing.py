"""Keep scoring from changing what a user's wrappers have learned or counted."""

from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

# Of normalisers, in Gymnasium and Stable-Baselines3.
_SWITCHES = ("update_running_mean", "training")
_RECORDERS = {"Monitor", "VecMonitor", "RecordEpisodeStatistics"}
_COUNTERS = ("episode_count", "total_steps", "results_writer")
_HISTORIES = (
    "episode_returns",
    "episode_lengths",
    "episode_times",
    "return_queue",
    "length_queue",
    "time_queue",
)


def frozen(wrappers: Iterable[Any]) -> ExitStack:
    """A context in which the wrappers' statistics stand still. They then go on where they were."""
    thaw = ExitStack()

    def stand_in(wrapper: object, name: str, value: object) -> None:
        thaw.callback(setattr, wrapper, name, getattr(wrapper, name))
        setattr(wrapper, name, value)

    for wrapper in wrappers:
        own = vars(wrapper)
        for name in _SWITCHES:
            if (name in own or hasattr(type(wrapper), name)) and getattr(wrapper, name):
                stand_in(wrapper, name, False)
        if _RECORDERS & {base.__name__ for base in type(wrapper).__mro__}:
            if own.get("allow_early_resets") is False:
                stand_in(wrapper, "allow_early_resets", True)
                stand_in(wrapper, "needs_reset", own["needs_reset"])
            for name in own.keys() & _COUNTERS:
                stand_in(wrapper, name, None if name == "results_writer" else own[name])
            for name in own.keys() & _HISTORIES:
                if isinstance(own[name], list | deque):
                    stand_in(wrapper, name, own[name].copy())
    return thaw
