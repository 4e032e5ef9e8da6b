"""Every place where we rely on more of another library than it promises.

Each function says why there is no public way. `tests/_utils/test_upstream.py` runs each against
the real library, so a change there fails a test and does not pass in silence. The one other such
place is numba's cache, in `compiling`, which falls back to compiling.
"""

import numpy as np


def last_observations(model: object) -> np.ndarray | None:
    """The last batch that a Stable-Baselines3 model saw in training, as its policy was given it.

    A saved model keeps no other trace of the wrappers that changed its observations.
    """
    observations = getattr(model, "_last_obs", None)
    return observations if isinstance(observations, np.ndarray) else None


def has_lost_its_vec_normalize(model: object) -> bool:
    """For an on-policy Stable-Baselines3 model, which keeps an unscaled batch only behind one.

    `VecNormalize` is saved apart from the model, so a loaded model does not otherwise say.
    """
    on_policy = hasattr(model, "rollout_buffer")
    had_one = on_policy and getattr(model, "_last_original_obs", None) is not None
    return had_one and getattr(model, "get_vec_normalize_env", lambda: None)() is None
