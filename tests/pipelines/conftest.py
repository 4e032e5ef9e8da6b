import os
import secrets

import pytest
from platformdirs import user_cache_path


@pytest.fixture
def private_ray(tmp_path, monkeypatch):
    """Keeps Ray on the loopback address, with a token of its own and no usage statistics."""
    kernels = os.environ.get("NUMBA_CACHE_DIR", str(user_cache_path()))
    monkeypatch.setenv("NUMBA_CACHE_DIR", kernels)  # which would move with HOME, and be empty
    monkeypatch.setenv(
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0"
    )  # or it swaps 127.0.0.1 for the LAN's
    monkeypatch.setenv("RAY_USAGE_STATS_ENABLED", "0")
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex(32))
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    # Even with statistics off, Ray asks cloud metadata servers where it is, unless this says.
    (tmp_path / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    monkeypatch.setenv("HOME", str(tmp_path))
