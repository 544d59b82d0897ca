// Vectors of doubles, or of floats if SINGLE is defined, and elementary functions on them that
// inline and do not branch.
//
// Every lane sees the same IEEE operations, whatever its position and the width of the vector,
// so a run gives the same bits alone, in a sweep, and on any processor that has fused
// multiply-adds. The functions are accurate to a few units in the last place.
#pragma once

#if defined(__AVX512F__)
constexpr int BYTES = 64;
#elif defined(__AVX2__)
constexpr int BYTES = 32;
#else
constexpr int BYTES = 16;
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#ifdef SINGLE
#define BY_PRECISION(for_doubles, for_floats) for_floats
#else
#define BY_PRECISION(for_doubles, for_floats) for_doubles
#endif

typedef __INT64_TYPE__ int64;
typedef __INT32_TYPE__ int32;
typedef __UINT64_TYPE__ uint64;
typedef BY_PRECISION(double, float) real;
typedef BY_PRECISION(uint64, __UINT32_TYPE__) word;
constexpr int WIDTH = BYTES / sizeof(real);
typedef real vec __attribute__((vector_size(BYTES)));
typedef word bits __attribute__((vector_size(BYTES)));
typedef decltype(vec{} < vec{}) mask;
// These have as many lanes, of 64 bits at either precision.
typedef double wide __attribute__((vector_size(8 * WIDTH)));
typedef uint64 wide_bits __attribute__((vector_size(8 * WIDTH)));
#define WIDENED(x) __builtin_convertvector(x, wide)
#define NARROWED(x) __builtin_convertvector(x, vec)

constexpr int MANTISSA = BY_PRECISION(52, 23), BIAS = BY_PRECISION(1023, 127);
constexpr int SIGN = 8 * sizeof(real) - 1;
constexpr real INF = __builtin_inf(), NOT_A_NUMBER = __builtin_nan("");
constexpr real PI = 3.141592653589793;
constexpr real LN2_HIGH = BY_PRECISION(0x1.62e42feep-1, 0x1.63p-1);
constexpr real LN2_LOW = BY_PRECISION(0x1.a39ef35793c76p-33, -2.1219444005469057e-4);
// Adding this rounds to a whole number, which then stands in the low bits of the sum.
constexpr real ROUNDER = BY_PRECISION(0x1.8p52, 0x1.8p23);

constexpr int some(int n) { return n > 0 ? n : 1; }  // C++ has no empty arrays.

INLINE vec all(real x) { return x - vec{}; }
INLINE vec select(mask choice, vec yes, vec no) { return choice ? yes : no; }
INLINE mask finite_lanes(vec x) { return x - x == 0.0; }
INLINE vec clip(vec x, vec low, vec high) {
    return select(x < low, low, select(x > high, high, x));
}
// The same, in two instructions where compilers would take four.
INLINE vec bounded(vec x, real low, real high) {
#ifdef __AVX2__
    asm("vminp" BY_PRECISION("d", "s") " %1, %2, %0" : "=v"(x) : "v"(x), "v"(all(high)));
    asm("vmaxp" BY_PRECISION("d", "s") " %1, %2, %0" : "=v"(x) : "v"(x), "v"(all(low)));
    return x;
#else
    return clip(x, all(low), all(high));
#endif
}
INLINE vec abs(vec x) { return (vec)((bits)x << 1 >> 1); }
INLINE vec larger(vec x, vec y) { return select(x > y, x, y); }
INLINE vec smaller(vec x, vec y) { return select(x < y, x, y); }
INLINE vec sign(vec x) { return select(x > 0.0, all(1), select(x < 0.0, all(-1), x)); }

INLINE bool any(mask m) {
#if defined(__AVX2__) && !defined(__AVX512F__)
    typedef long long whole __attribute__((vector_size(BYTES)));
    return !__builtin_ia32_ptestz256((whole)m, (whole)m);
#else
    int64 found = 0;
    UNROLLED for (int lane = 0; lane < WIDTH; lane++) found |= m[lane];
    return found;
#endif
}

// x y + z, rounded once if the processor can. For numbers, and for vectors of any length.
template <typename T>
INLINE T fused(T x, T y, T z) {
#if defined(__FMA__) || defined(__ARM_FEATURE_FMA)
    if constexpr (sizeof(T) == sizeof(real)) return BY_PRECISION(__builtin_fma, __builtin_fmaf)(x, y, z);
#if defined(__FMA__) && !defined(__clang__)  // GCC does not always join the lanes again.
    else if constexpr (sizeof(T) == 16) return BY_PRECISION(__builtin_ia32_vfmaddpd, __builtin_ia32_vfmaddps)(x, y, z);
    else if constexpr (sizeof(T) == 32) return BY_PRECISION(__builtin_ia32_vfmaddpd256, __builtin_ia32_vfmaddps256)(x, y, z);
#ifdef __AVX512F__
    else if constexpr (sizeof(T) == 64) return BY_PRECISION(__builtin_ia32_vfmaddpd512_mask, __builtin_ia32_vfmaddps512_mask)(x, y, z, -1, 4);
#endif
#endif
    else UNROLLED for (int i = 0; i < int(sizeof(T) / sizeof(real)); i++) z[i] = fused(x[i], y[i], z[i]);
    return z;
#else
    return x * y + z;
#endif
}
INLINE vec fused(vec x, real y, vec z) { return fused(x, all(y), z); }
INLINE vec fused(vec x, real y, real z) { return fused(x, all(y), all(z)); }

// Functions that the C library computes, lane by lane.
#define LANE_BY_LANE(name)                                                          \
    INLINE vec name(vec x) {                                                        \
        vec y;                                                                      \
        UNROLLED for (int lane = 0; lane < WIDTH; lane++)                           \
            y[lane] = BY_PRECISION(__builtin_##name, __builtin_##name##f)(x[lane]); \
        return y;                                                                   \
    }
LANE_BY_LANE(sqrt)
LANE_BY_LANE(floor)
LANE_BY_LANE(ceil)
LANE_BY_LANE(log1p)
LANE_BY_LANE(sinh)
LANE_BY_LANE(cosh)
LANE_BY_LANE(asin)
LANE_BY_LANE(acos)
LANE_BY_LANE(atan)

INLINE vec pow(vec x, vec y) {
    for (int lane = 0; lane < WIDTH; lane++) x[lane] = __builtin_pow(x[lane], y[lane]);
    return x;
}

// The first N terms of c0 + c1 x + c2 x^2 + ..., two at a time, which halves the chain of
// dependent operations.
template <int N, typename... Rest>
INLINE vec polynomial(vec x, real c0, real c1, Rest... rest) {
    if constexpr (N == 2)
        return fused(x, c1, c0);
    else if constexpr (N == 3)
        return fused(x * x, (real(rest), ...), fused(x, c1, c0));
    else
        return fused(x * x, polynomial<N - 2>(x, rest...), fused(x, c1, c0));
}

INLINE vec nearest(vec x) { return (x + ROUNDER) - ROUNDER; }

// Beyond these, exp is zero or infinite.
constexpr real LEAST_EXPONENT = BY_PRECISION(-746, -88), MOST_EXPONENT = BY_PRECISION(710, 89);

// Splits x into k ln 2 + r with |r| <= ln(2)/2, and returns r. `rounded` is k + ROUNDER + `bias`.
INLINE vec reduced(vec x, int bias, vec& rounded) {
    rounded = fused(x, 1.4426950408889634, ROUNDER + bias);
    const vec k = rounded - (ROUNDER + bias);
    return fused(k, -LN2_LOW, fused(k, -LN2_HIGH, x));
}

// (exp(r) - 1 - r)/r^2 for such an r, from Chebyshev's nodes.
INLINE vec exp_tail(vec r) {
    return polynomial<BY_PRECISION(10, 6)>(
        r, 0.5000000000000001, 0.16666666666666669, 0.041666666666624164, 0.008333333333330065,
        0.0013888888917196719, 0.00019841269863040545, 2.4801521322368692e-05,
        2.7557268480310024e-06, 2.7620075879983367e-07, 2.5100375832561234e-08);
}

INLINE vec exp(vec x) {
    vec rounded;
    const vec r = reduced(bounded(x, LEAST_EXPONENT, MOST_EXPONENT), BY_PRECISION(2, 1) * BIAS, rounded);
#ifdef SINGLE
    // A minimax polynomial. The result is 0 below x = -87.7, and infinite above 88.4.
    return polynomial<6>(r, 1, 0.999999707, 0.499991483, 0.166676376, 0.0418980974, 0.00829028345) *
           (vec)((bits)rounded << MANTISSA);
#else
    // In two factors, 2^k overflows and underflows properly.
    const bits both = (bits)rounded, half = both >> 1;
    const vec first = (vec)(half << MANTISSA);
    return fused(fused(r * r, exp_tail(r), r), first, first) * (vec)((both - half) << MANTISSA);
#endif
}

INLINE vec expm1(vec x) {
    vec rounded;
    const vec r = reduced(bounded(x, -40, MOST_EXPONENT), BIAS - 1, rounded);
    const vec rest = fused(r * r, exp_tail(r), r), half_scale = (vec)((bits)rounded << MANTISSA);
    return select(half_scale == 0.5, rest, 2.0 * fused(half_scale, rest, half_scale - 0.5));
}

INLINE vec exprel(vec x) { return select(x == 0.0, all(1), expm1(x) / x); }

INLINE vec tanh(vec x) {
    const vec grown = expm1(2.0 * clip(x, all(-20), all(20)));
    return grown / (grown + 2.0);
}

// log(2^k m) = k ln 2 + 2 artanh((m - 1)/(m + 1)), with m between sqrt(1/2) and sqrt(2).
// For x that is positive, finite and not subnormal, divided by 2^(bias - BIAS).
INLINE vec normal_log(vec x, vec bias) {
    const bits exponent = ((bits)x + BY_PRECISION(0x00095F619980C433, 0x004AFB0D)) >> MANTISSA;
    const vec m = (vec)((bits)x - ((exponent - BIAS) << MANTISSA));
    const vec k = (vec)(exponent | (bits)all(ROUNDER)) - (ROUNDER + bias);
    const vec z = (m - 1.0) / (m + 1.0), s = z * z;
    const vec tail = polynomial<BY_PRECISION(7, 4)>(
        s, 0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508,
        0.18182889125261723, 0.15331721600556042, 0.14616449685043406);
    return fused(k, LN2_HIGH, z + z) + fused(z * s, tail, k * LN2_LOW);
}

// Subnormal floats, below 1e-38, all give about -88.
INLINE vec log(vec x) {
    const mask tiny = BY_PRECISION(x < 0x1p-1022, mask{});
    const vec y = normal_log(select(tiny, x * 0x1p54, x), select(tiny, all(BIAS + 54), all(BIAS)));
    return select(x > 0.0, select(x < INF, y, x), select(x == 0.0, all(-INF), all(NOT_A_NUMBER)));
}

INLINE vec log10(vec x) { return log(x) * real(0.4342944819032518); }

// For |r| up to pi/4 with N = 8, and up to pi/2 with N = 10. Floats need four terms fewer.
template <int N>
INLINE vec near_sine(vec r) {
    const vec tail = polynomial<BY_PRECISION(N, N - 4)>(
        r * r, -1. / 6, 1. / 120, -1. / 5040, 1. / 362880, -1. / 39916800, 1. / 6227020800,
        -1. / 1307674368000, 1. / 355687428096000, -1. / 121645100408832e3, 1. / 5109094217170944e4);
    return fused(r * (r * r), tail, r);
}

// sin(x + quarters pi/2). The pieces of pi/2 are so short that their multiples are exact up to
// |x| = 8e8, or 1e4 in floats. Beyond that the error is about the spacing of the numbers at x.
INLINE vec turned_sine(vec x, int quarters) {
    constexpr real HIGH = BY_PRECISION(0x1.921fb4p0, 0x1.92p0);
    constexpr real MIDDLE = BY_PRECISION(0x1.4442dp-24, 0x1.fb4p-12);
    constexpr real LOW = BY_PRECISION(0x1.8469898cc517p-48, 0x1.4442d2p-24);
    const vec rounded = fused(x, 2 / PI, ROUNDER), k = rounded - ROUNDER;
    const vec r = fused(k, -LOW, fused(k, -MIDDLE, fused(k, -HIGH, x))), s = r * r;
    const vec tail = polynomial<BY_PRECISION(8, 4)>(
        s, -1. / 2, 1. / 24, -1. / 720, 1. / 40320, -1. / 3628800, 1. / 479001600,
        -1. / 87178291200, 1. / 20922789888000);
    const bits quadrant = (bits)rounded + (word)quarters;
    const vec size = select((quadrant & 1) == 0, near_sine<8>(r), fused(s, tail, all(1)));
    return (vec)((bits)size ^ (quadrant >> 1 << SIGN));
}

INLINE vec sin(vec x) { return turned_sine(x, 0); }
INLINE vec cos(vec x) { return turned_sine(x, 1); }
INLINE vec tan(vec x) { return sin(x) / cos(x); }

// Number `index` of the SplitMix64 sequence that `key` seeds, as a number in (0, 1].
INLINE vec uniform(const wide_bits& key, uint64 index) {
    wide_bits z = key + (index + 1) * 0x9E3779B97F4A7C15;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
    return NARROWED(2.0 - (wide)((z ^ (z >> 31)) >> 12 | 0x3FF0000000000000));
}

// Standard normal numbers (Box and Muller) that depend on nothing but their key and a count.
// A processor overlaps the turns of three short loops far better than those of a long one.
constexpr int DRAWS = 16;
INLINE void normals(const wide_bits* keys, int64 gap, int count, uint64 index, vec* out) {
    vec turns[DRAWS];
    for (int i = 0; i < count; i++)
        out[i] = uniform(keys[i * gap], 2 * index), turns[i] = uniform(keys[i * gap], 2 * index + 1);
    for (int i = 0; i < count; i++) out[i] = -2.0 * normal_log(out[i], all(BIAS));
    for (int i = 0; i < count; i++)
        out[i] = sqrt(out[i]) * near_sine<10>(2 * PI * (abs(turns[i] - 0.5) - 0.25));
}
