"""Functions for Brian2 code that the C++ compiler should vectorise.

Under Brian2's compiler flags a loop that calls the C library's `exp` or `log` is not vectorised.
These inline forms are, and are accurate to 1e-12. The numpy and Cython targets use the library's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from brian2 import DEFAULT_FUNCTIONS, Function

from brian_models.updaters.loops import OwnFunction

# exp(x) = 2^k exp(r) with |r| <= ln(2)/2. Valid for |x| < 700: the caller clips. Adding 2^52 leaves
# k in the lowest bits. The polynomial is Chebyshev's fit, in two chains that run side by side.
_EXP = """
static inline double fast_exp(const double x)
{
    union { uint64_t bits; double value; } k, power;
    k.value = x*1.4426950408889634 + 4503599627371519.;
    power.bits = k.bits << 52;
    k.bits &= 0x43300000000007FFULL;
    const double r = x - (k.value - 4503599627371519.)*0.6931471805599453, s = r*r;
    return power.value*(1 + s*(0.4999999999995507 + s*(0.041666666786337556
            + s*(0.001388883909064138 + s*2.4867883453521802e-5)))
        + r*(1 + s*(0.16666666666662583 + s*(0.008333333344209506
            + s*(0.00019841224581544105 + s*2.761757684835413e-6)))));
}
"""

# log(x) = k ln(2) + 2 artanh((m - 1)/(m + 1)) with m in [sqrt(1/2), sqrt(2)). Needs x > 1e-307.
_LOG = """
static inline double fast_log(const double x)
{
    union { uint64_t bits; double value; } m, k;
    m.value = x;
    const uint64_t biased = (m.bits + 0x00095F619980C433ULL) >> 52;
    m.bits -= (biased - 1023) << 52;
    k.bits = biased | 0x4330000000000000ULL;
    const double z = (m.value - 1)/(m.value + 1), s = z*z, q = s*s;
    return (k.value - 4503599627371519.)*0.6931471805599453
        + z*((2 + s*(2./3)) + q*((2./5 + s*(2./7)) + q*((2./9 + s*(2./11)) + q*(2./13))));
}
"""

# Brian2's generator serves one cell at a time. So it gives one key a step, from which SplitMix64
# makes each cell's bits, and Box and Muller's formula a normal number. Brian2 takes `fast_key`
# for a pure function of scalars, and so calls it ahead of the loop. In single precision a key has
# 24 bits and will come again, which the time makes harmless.
_KEY = "static inline double fast_key(double, double) { return _rand(0); }"
_RANDN = """
static inline uint64_t fast_mix(uint64_t z)
{
    z = (z ^ z >> 30)*0xBF58476D1CE4E5B9ULL;
    z = (z ^ z >> 27)*0x94D049BB133111EBULL;
    return z ^ z >> 31;
}
#if defined(__GNUC__)
static inline double fast_log(const double) __attribute__((always_inline));
__attribute__((always_inline))
#endif
static inline double fast_randn(const double key, const double t, const uint64_t cell)
{
    union { uint64_t bits; double value; } a, b;
    a.value = key;
    b.value = t;
    const uint64_t z = fast_mix(fast_mix(a.bits + fast_mix(b.bits)) + cell*0x9E3779B97F4A7C15ULL);
    a.bits = 0x3FF0000000000000ULL | z >> 12;
    b.bits = 0x4000000008000000ULL | (z & 0xFFFFFF) << 28;
    const double x = (b.value - 3)*1.5707963267948966, s = x*x;
    const double sine = x*(1 - s*(1./6 - s*(1./120 - s*(1./5040 - s*(1./362880 - s/39916800)))));
    return sine*sqrt(fabs(2*fast_log(2 - a.value)));
}
"""

# 1 for x > 0 and 0 for x < 0; either at zero. Products of `int(condition)` defeat the vectoriser.
_STEP = "static inline double fast_step(const double x) { return 0.5 + copysign(0.5, x); }"

# One instruction for each finite bound. GCC would tangle the branches beyond vectorising if it knew
# a bound's value, so it is given a zero that it cannot see through. NaN passes.
_CLIP = """
#if defined(__GNUC__)
static double fast_zero __attribute__((used));
#define FAST_BOUND(x) (__builtin_constant_p(x) && fabs(x) == INFINITY ? x : x + fast_zero)
#else
#define FAST_BOUND(x) x
#endif
static inline double fast_clip(double x, double low, double high)
{
    low = FAST_BOUND(low);
    high = FAST_BOUND(high);
    x = x < low ? low : x;
    return high < x ? high : x;
}
"""
_CYTHON_CLIP = """
cdef inline double fast_clip(double x, double low, double high):
    return low if x < low else high if x > high else x
"""

# A product with `int(condition)` would let a NaN through from the side that is not chosen.
_WHERE = "static inline double fast_where(bool x, double yes, double no) { return x ? yes : no; }"
_CYTHON_WHERE = """
cdef inline double fast_where(bint x, double yes, double no):
    return yes if x else no
"""

_CYTHON_STEP = """
cdef inline double fast_step(double x):
    return x > 0
"""


def add_cuda(function: Function, name: str, result: str, arguments: str = "x") -> None:
    """Give a function a form for Brian2CUDA, which returns `result`."""
    typed = ", ".join(f"const double {argument}" for argument in arguments.split())
    code = f"__host__ __device__ static inline double {name}({typed}) {{ return {result}; }}"
    function.implementations.add_implementation("cuda", code=code, name=name)


def _function(
    name: str,
    numpy: Callable[..., Any],
    cpp: str,
    cuda: str,
    cython: str | None = None,
    arguments: str = "x",
) -> Function:
    function = OwnFunction(numpy, arg_units=[1] * len(arguments.split()), return_unit=1)
    add = function.implementations.add_implementation
    add("numpy", code=numpy)
    add("cython", code=cython, name=name if cython else numpy.__name__)
    add("cpp", code=cpp, name=name)
    add_cuda(function, name, cuda, arguments)
    return function


FUNCTIONS = {
    "fast_exp": _function("fast_exp", np.exp, _EXP, "exp(x)"),
    "fast_log": _function("fast_log", np.log, _LOG, "log(x)"),
    "fast_step": _function("fast_step", lambda x: np.heaviside(x, 0), _STEP, "x > 0", _CYTHON_STEP),
    "fast_clip": _function(
        "fast_clip",
        lambda x, low, high: np.minimum(np.maximum(x, low), high),
        _CLIP,
        "x < low ? low : x > high ? high : x",
        _CYTHON_CLIP,
        "x low high",
    ),
    "fast_where": _function(
        "fast_where",
        np.where,
        _WHERE,
        "x ? yes : no",
        _CYTHON_WHERE,
        "x yes no",
    ),
}
"""To be put in the namespace of a group whose code uses them."""


def _add_noise_functions() -> None:
    key = OwnFunction(None, arg_units=[1, 1], return_unit=1)
    randn = OwnFunction(None, arg_units=[1, 1], return_unit=1, stateless=False, auto_vectorise=True)
    for name, function, code, needs in [
        ("fast_key", key, _KEY, {"rand": DEFAULT_FUNCTIONS["rand"]}),
        ("fast_randn", randn, _RANDN, {"fast_log": FUNCTIONS["fast_log"]}),
    ]:
        function.implementations.add_implementation("cpp", code, name=name, dependencies=needs)
        FUNCTIONS[name] = function


_add_noise_functions()
