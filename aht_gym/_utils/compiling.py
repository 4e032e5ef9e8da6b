"""How kernels are compiled, and the elementary functions that they share.

The C library's exp and log stop a loop from being vectorised. These stand-ins are plain
arithmetic, good to 1e-11 in float64, and serve observations, rewards and the choice of experiments.
The state and every reported figure use the real ones.
"""

import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from aht_gym._utils.cache import Entry
from aht_gym._utils.digests import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_LOG_2 = 0.6931471805599453
_ONE = np.float32(1)
_HALF_OCTAVE = 0x4AFB0D  # the bits of 1 less those of √½, in float32


class _KernelCache:
    """Stands in for numba's own, which misses a change in another file and fails on a torn one.

    It also loads without readying the compiler, which is most of a short process's time. It uses
    numba's private parts, and wherever one of those has changed, the kernel is simply compiled.
    """

    cache_path = None

    def __getattr__(self, name: str) -> Callable[..., None]:
        """Whatever else numba asks of a cache, such as `flush`, does nothing."""
        if name.startswith("_"):
            raise AttributeError(name)
        return lambda *_, **__: None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        source_digest(function.__module__)  # of the source as imported, not as it may be later

    def load_overload(self, signature: object, context: Any) -> Any:
        try:
            content = self._entry(signature, context.codegen()).read()
            if content:
                from numba.core.compiler import CompileResult
                from numba.core.runtime import rtsys

                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(content))
        except Exception:  # these are numba's insides; if they change, compile instead
            pass
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:
                *code, environments = result._reduce()
                needed = tuple(x for x in environments if x.consts)  # each one costs an import
                self._entry(signature, result.codegen).write(dumps((*code, needed)))

    def _entry(self, signature: Any, codegen: Any) -> Entry:
        tools = (sys.version, numba.__version__, np.__version__, codegen.magic_tuple())
        key = (self._function.__qualname__, str(signature), tools)
        return Entry(self._function.__module__, key, ".nbc")


def compiled(function: Function) -> Function:
    """Compile on first call, with a cache on disk wherever one can be written."""
    kernel = numba.njit(**_OPTIONS)(function)
    kernel._cache = _KernelCache(function)
    return cast(Function, kernel)


def inlined(function: Function) -> Function:
    """Compile a scalar helper into each kernel that calls it."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


@numba.njit(forceinline=True, **_OPTIONS | {"fastmath": {"reassoc"}})
def quick_sum(values: np.ndarray, first: int, count: int) -> float:
    """Of `count` values from `first` on, in float64, and in an order that vectorises."""
    total = 0.0
    for k in range(count):
        total += values[np.uint64(first + k)]
    return total


@inlined
def block_size(cells: int) -> int:
    """How many episodes of so many `cells` a kernel works on at once, to stay in the cache.

    A multiple of 32 vectorises best. Only large episodes get fewer, which bounds the memory.
    """
    return min(32 * max(64 // cells, 2), max(32_768 // cells, 1))


@inlined
def quick_exp(x: float) -> float:
    """e^x for x ≤ 700. Below −110, where float32 holds 0, it stays at e^−110."""
    x = max(x, -110.0)
    shifted = x * (1 / _LOG_2) + 6755399441055744.0  # 1.5·2^52: the low bits now hold round(x/ln 2)
    r = x - (shifted - 6755399441055744.0) * _LOG_2
    q = r * r  # Taylor's series, grouped so that its parts need not wait for each other
    early = (1 / 2 + r * (1 / 6)) + q * (1 / 24 + r * (1 / 120))
    late = (1 / 720 + r * (1 / 5040)) + q * (1 / 40320 + r * (1 / 362880))
    series = (1 + r) + q * (early + (q * q) * late)
    power = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52)
    return series * power.view(np.float64)


@inlined
def single_exp(x: np.float32) -> np.float32:
    """e^x for x ≤ 0 in float32, twice as many at a time; 0 below −80, short of the denormals."""
    single = np.float32
    shifted = x * single(1 / _LOG_2) + single(12582912.0)  # 1.5·2^23
    whole = shifted - single(12582912.0)
    r = (x - whole * single(0.693359375)) - whole * single(_LOG_2 - 0.693359375)
    late = single(1 / 24) + r * (single(1 / 120) + r * (single(1 / 720) + r * single(1 / 5040)))
    series = single(1) + r * (single(1) + r * (single(1 / 2) + r * (single(1 / 6) + r * late)))
    power = np.int32((single(shifted).view(np.int32) + 127) << 23)
    return series * power.view(np.float32) if x > single(-80) else single(0)


@inlined
def single_log(x: np.float32, over: np.float32 = _ONE) -> np.float32:
    """log x/`over` for positive, normal numbers, in float32 and with one division."""
    single = np.float32
    bits = single(x).view(np.int32)
    exponent = np.int32(np.int32(bits - single(over).view(np.int32) + _HALF_OCTAVE) >> 23)
    near = np.int32(bits - (exponent << 23)).view(np.float32)  # x/2^exponent, close to `over`
    s = (near - over) / (near + over)
    q = s * s
    series = single(2) + q * (single(2 / 3) + q * (single(2 / 5) + q * single(2 / 7)))
    return single(exponent) * single(_LOG_2) + s * series


@inlined
def _log_near_one(excess: float) -> float:
    """log(1 + excess), for 1 + excess between √½ and √2."""
    s = excess / (2 + excess)
    q = s * s
    h = q * q
    late = (2 / 9 + q * (2 / 11)) + h * (2 / 13)
    return s * ((2 + q * (2 / 3)) + h * ((2 / 5 + q * (2 / 7)) + h * late))


@inlined
def _split(x: float) -> tuple[float, float]:
    """(m, k) with x = m·2^k and m between √½ and √2."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52
    return np.int64(bits - (exponent << 52)).view(np.float64), np.float64(np.int32(exponent))


@inlined
def quick_log(x: float) -> float:
    """log x for a positive, normal x."""
    mantissa, exponent = _split(x)
    return exponent * _LOG_2 + _log_near_one(mantissa - 1)


@inlined
def quick_log1p(x: float) -> float:
    """log(1 + x) for x ≥ 0, keeping its digits when x is tiny."""
    mantissa, exponent = _split(1 + x)
    return exponent * _LOG_2 + _log_near_one(x if exponent == 0 else mantissa - 1)
