// What regions send, and its sums over sparse edges. Follows the model's own code.
//
// A row holds all that one region sends: SOURCES numbers and padding for a single run, or
// SOURCES vectors for runs side by side. Both are summed in the same order.
#pragma once
#include "blocks.h"

constexpr int padded(int n) { return n <= 1 ? 1 : 2 * padded((n + 1) / 2); }
constexpr int PACK = padded(SOURCES);
// These two are explained in wiring.py.
constexpr int INTERLEAVE = 4;
constexpr int AHEAD = 8;
// The running sums of an edge's chains must fit in the 16 registers of AVX2.
constexpr int INSTANT_CHAINS = SOURCES * (1 + NEIGHBOURS) > 3 ? 2 : INTERLEAVE;

template <int N> struct Pack { typedef real type __attribute__((vector_size(sizeof(real) * N))); };
template <> struct Pack<1> { typedef real type; };

INLINE int64 row_size(const Arguments& a) { return a.side_by_side ? SOURCES * WIDTH : PACK; }

INLINE void put(const Arguments& a, real* rows, int64 block, const vec* values) {
    for (int k = 0; k < SOURCES; k++)
        if (a.side_by_side || PACK == 1)
            ((vec*)rows)[block * SOURCES + k] = values[k];
        else
            for (int lane = 0; lane < WIDTH; lane++)
                rows[(block * WIDTH + lane) * PACK + k] = values[k][lane];
}

INLINE vec get(const Arguments& a, const real* rows, int64 block, int k) {
    if (a.side_by_side || PACK == 1) return ((const vec*)rows)[block * SOURCES + k];
    vec values;
    for (int lane = 0; lane < WIDTH; lane++) values[lane] = rows[(block * WIDTH + lane) * PACK + k];
    return values;
}

template <typename T> struct Sums { T weighted, plain; };

// Sums over the edges into a region, in 2 or 4 CHAINS. An edge brings N things of the type T,
// which begin `size` times its `at` numbers after `origin`.
template <typename T, int N, int CHAINS>
INLINE void sum_edges(const int32* starts, const Edge* edges, const real* origin, int64 size,
                      Sums<T>* out) {
    T w[N][CHAINS] = {}, p[N][CHAINS] = {};
    for (const Edge *edge = edges + starts[0], *end = edges + starts[1]; edge < end; edge += CHAINS) {
        UNROLLED for (int j = 0; j < CHAINS; j++) {
            const real *first = origin + edge[j].at * size, weight = edge[j].weight;
            UNROLLED for (int k = 0; k < N; k++) {
                typedef T Unaligned __attribute__((aligned(sizeof(real))));
                const T value = ((const Unaligned*)first)[k];
                w[k][j] = fused(weight - T{}, value, w[k][j]);
                if (NEIGHBOURS) p[k][j] += value;
            }
        }
    }
    UNROLLED for (int k = 0; k < N; k++) {
        out[k] = {w[k][0] + w[k][1], p[k][0] + p[k][1]};
        if constexpr (CHAINS == 4)
            out[k].weighted += w[k][2] + w[k][3], out[k].plain += p[k][2] + p[k][3];
    }
}

// For the regions from `first` to `end`, and rows that consist of N times T.
template <typename T, int N>
static void sum_instant_rows(const Arguments a, int64 first, int64 end) {
    for (int64 region = first; region < end; region++) {
        Sums<T> sums[N];
        sum_edges<T, N, INSTANT_CHAINS>(a.instant_starts + region, a.instant_edges, a.sent,
                                    N * sizeof(T) / sizeof(real), sums);
        UNROLLED for (int k = 0; k < N; k++) {
            ((T*)a.sums)[region * N + k] = sums[k].weighted;
            if (NEIGHBOURS) ((T*)a.sums)[(a.rows + region) * N + k] = sums[k].plain;
        }
    }
}

INLINE void sum_instant(const Arguments& a, int64 first_block, int64 end_block) {
    const int64 first = first_region(a, first_block), end = first_region(a, end_block);
    if (a.side_by_side)
        sum_instant_rows<vec, some(SOURCES)>(a, first, end);
    else
        sum_instant_rows<Pack<PACK>::type, 1>(a, first, end);
}

// Input `i` of a block, from the edges without a delay.
INLINE vec instant_input(const Arguments& a, int64 block, int i) {
    const int kind = INPUT_IS_MEAN[i];
    const real* sums = a.sums + kind * a.rows * row_size(a);
    return a.gain[2 * block + kind] * get(a, sums, block, INPUT_SOURCE[i]);
}

// Below, a Slot holds one tick of one ring: a number for a single run, or else a vector.
template <typename Slot>
INLINE Slot* rings(const Arguments& a, int source) {
    return (Slot*)a.history + source * (a.regions + 1) * a.pitch;
}

template <typename Slot>
static void remember(const Arguments a, int64 slot, int64 first, int64 end) {
    constexpr int ROW = sizeof(Slot) == sizeof(real) ? PACK : SOURCES;
    for (int k = 0; k < SOURCES; k++)
        for (int64 region = first; region < end; region++) {
            Slot* ring = rings<Slot>(a, k) + region * a.pitch + a.slots;
            ring[slot] = ((Slot*)a.sent)[region * ROW + k];
            if (slot + 1 == a.slots) __builtin_memcpy(ring - a.slots, ring, a.slots * sizeof(Slot));
        }
}

INLINE vec* arrivals(const Arguments& a, int kind, int source, int row) {
    return a.arrivals + ((kind * SOURCES + source) * (AHEAD + 1) + row) * a.blocks;
}

// What arrives at the tick of `slot` and the next ones, as many as fill N times T, from `row` on.
template <typename Slot, typename T, int N, int CHAINS>
static void sum_arriving(const Arguments a, const int32* starts, const Edge* edges, int64 slot,
                         int row, int64 first, int64 end) {
    constexpr int STEPS = sizeof(T) / sizeof(Slot);
    for (int k = 0; k < SOURCES; k++)
        for (int64 region = first; region < end; region++) {
            if (starts[region] == starts[region + 1]) continue;
            const real* now = (real*)(rings<Slot>(a, k) + a.slots + slot);
            Sums<T> sums[N];
            sum_edges<T, N, CHAINS>(starts + region, edges, now, sizeof(Slot) / sizeof(real), sums);
            UNROLLED for (int i = 0; i < N * STEPS; i++) {
                const Sums<T>& sum = sums[i / STEPS];
                ((Slot*)arrivals(a, 0, k, row + i))[region] = ((Slot*)&sum.weighted)[i % STEPS];
                if (NEIGHBOURS)
                    ((Slot*)arrivals(a, 1, k, row + i))[region] = ((Slot*)&sum.plain)[i % STEPS];
            }
        }
}

// Over far edges, AHEAD ticks are summed at once, since they lie next to each other in the history.
// `phase` counts the calls, for consecutive ticks, up to AHEAD.
INLINE void sum_delayed(const Arguments& a, int64 slot, int phase, int64 first, int64 end) {
    constexpr int STEPS = WIDTH < AHEAD ? WIDTH : AHEAD;
    typedef Pack<STEPS>::type Steps;
    if (a.far_starts && a.side_by_side && phase == 0)
        for (int row = 0; row < AHEAD; row += 4)
            sum_arriving<vec, vec, 4, 2>(a, a.far_starts, a.far_edges, slot + row, row, first, end);
    if (a.far_starts && !a.side_by_side && phase == 0)
        sum_arriving<real, Steps, AHEAD / STEPS, 2>(a, a.far_starts, a.far_edges, slot, 0, first, end);
    if (a.near_starts && a.side_by_side)
        sum_arriving<vec, vec, 1, INTERLEAVE>(a, a.near_starts, a.near_edges, slot, AHEAD, first, end);
    if (a.near_starts && !a.side_by_side)
        sum_arriving<real, real, 1, INTERLEAVE>(a, a.near_starts, a.near_edges, slot, AHEAD, first, end);
}

// Input `i` of a block, from the edges with a delay.
INLINE vec delayed_input(const Arguments& a, int64 block, int i, int phase) {
    const int kind = INPUT_IS_MEAN[i];
    const vec* far = arrivals(a, kind, INPUT_SOURCE[i], phase);
    const vec* near = arrivals(a, kind, INPUT_SOURCE[i], AHEAD);
    return a.gain[2 * block + kind] * (near[block] + far[block]);
}

// Work out what the regions send at stage `s`, and copy it into a `slot` of the history, if any.
OUTLINE void send(const Arguments& a, int s, const vec& t, int64 slot = -1) {
    share(a, 0, a.blocks, WORK(int64 first, int64 end) {
        for (int64 b = first; b < end; b++) {
            vec values[some(SOURCES)];
            sources(state(a, b, s), constants(a, b), blocks(a)[b].input, t, values);
            put(a, a.sent, b, values);
        }
        const auto copy = a.side_by_side ? remember<vec> : remember<real>;
        if (slot >= 0) copy(a, slot, first_region(a, first), first_region(a, end));
    });
}

// Give a block its inputs at a `part` of the way from one meeting of the clocks to the next.
// Delayed ones follow a line, or a parabola if it is more than a tick.
INLINE void take_inputs(const Arguments& a, int64 b, vec part, bool curved) {
    const vec late = part, early = 1 - late;
    Block& block = blocks(a)[b];
    UNROLLED for (int i = 0; i < INPUTS; i++) {
        vec input = a.instant_starts ? instant_input(a, b, i) : vec{};
        if (a.history) input += early * block.delayed[0][i] + late * block.delayed[1][i];
        if (curved) input += early * late * block.delayed[2][i];
        block.input[i] = input;
    }
}

// The same for all blocks. If the clocks `meet`, what was to arrive next has now arrived.
OUTLINE void gather(const Arguments& a, const vec& part, bool curved, bool meet = false) {
    share(a, 0, a.blocks, WORK(int64 first, int64 end) {
        if (a.instant_starts) sum_instant(a, first, end);
        for (int64 b = first; b < end; b++) {
            auto& delayed = blocks(a)[b].delayed;
            if (meet && a.history) UNROLLED for (int i = 0; i < INPUTS; i++) delayed[0][i] = delayed[1][i];
            take_inputs(a, b, part, curved);
        }
    });
}

// Store what arrives `ahead` ticks after `tick` in a row of `delayed`. No delay is shorter.
OUTLINE void receive(const Arguments& a, int64 tick, int64 ahead, int phase, int row) {
    share(a, 0, a.blocks, WORK(int64 first, int64 end) {
        sum_delayed(a, tick % a.slots + ahead, phase, first_region(a, first), first_region(a, end));
        for (int64 b = first; b < end; b++)
            for (int i = 0; i < INPUTS; i++)
                blocks(a)[b].delayed[row][i] = delayed_input(a, b, i, phase);
    });
}

OUTLINE void receive_curve(const Arguments& a, int64 tick, int64 span) {
    receive(a, tick, span, 0, 1), receive(a, tick, span / 2, 0, 2);
    const real late = real(span / 2) / span, early = 1 - late;
    for (int64 b = 0; b < a.blocks; b++)
        for (int i = 0; i < INPUTS; i++) {
            auto& at = blocks(a)[b].delayed;
            at[2][i] = (at[2][i] - early * at[0][i] - late * at[1][i]) / (early * late);
        }
}
