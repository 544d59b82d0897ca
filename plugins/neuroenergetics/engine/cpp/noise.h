// White noise, as a force that is constant over a step.
//
// A seed gives one Brownian path, whatever the steps: its mean slope is drawn for each interval of
// `longest` ticks, and then for halves of halves, as in Levy's construction.
#pragma once
#include "blocks.h"

constexpr int KINDS = NOISES + STATES;

INLINE bool is_drawn(const Arguments& a, int k) { return k < NOISES || a.noisy[k - NOISES]; }

INLINE void set_noise(const Arguments& a, int64 b, int k, vec xi) {
    blocks(a)[b].xi[k] = k < NOISES ? xi : xi * a.sigma[b * STATES + k - NOISES];
}

// For all blocks and a whole tick, if that is the longest step.
OUTLINE void draw_noise(const Arguments& a, int64 tick) {
    const real size = 1 / __builtin_sqrt(a.dt);
    const int span = a.one_seed ? WIDTH : 1;  // How many blocks one vector of draws serves
    share(a, 0, a.blocks, WORK(int64 begin, int64 end) {
        for (int k = 0; k < KINDS; k++) {
            if (!is_drawn(a, k)) continue;
            const wide_bits* keys = a.keys + begin * KINDS + k;
            for (int64 first = begin; first < end; first += DRAWS * span, keys += DRAWS * KINDS) {
                const int count = least<int64>(end - first, DRAWS * span);
                vec drawn[DRAWS];
                normals(keys, KINDS, a.one_seed ? (count + WIDTH - 1) / WIDTH : count, tick, drawn);
                for (int64 i = 0; i < count; i++)
                    set_noise(a, first + i, k, size * (a.one_seed ? all(((real*)drawn)[i]) : drawn[i]));
            }
        }
    });
}

// For the blocks of a team and a step of any width.
OUTLINE void refine_noise(const Arguments& a, const Team& team, const Step& step) {
    // By depth, the halving that holds the step, and the size and sign with which its draw counts.
    constexpr int DEEPEST = 3 * DRAWS;
    wide_bits halving[DEEPEST];
    vec size[DEEPEST];
    halving[0] = wide_bits{}, size[0] = all(1 / __builtin_sqrt(a.longest * a.dt));
    int depth = 1;
    for (double half = 0.5 * a.longest; any(NARROWED(step.width) <= real(half));
         half /= 2, depth++) {
        const real draw = 1 / __builtin_sqrt(2 * half * a.dt);
        for (int lane = 0; lane < WIDTH; lane++) {
            const uint64 index = (step.tick % a.longest + step.from[lane]) / half;
            halving[depth][lane] = ((1ull << (depth - 1)) + index / 2) * 0xD1B54A32D192ED03;
            size[depth][lane] = step.width[lane] > half ? 0 : index % 2 ? -draw : draw;
        }
    }
    EACH_BLOCK(b, team)
        for (int k = 0; k < KINDS; k++) {
            if (!is_drawn(a, k)) continue;
            const wide_bits key = a.one_seed
                                      ? a.keys[b / WIDTH * KINDS + k][b % WIDTH] + wide_bits{}
                                      : a.keys[b * KINDS + k];
            vec xi = {};
            for (int first = 0; first < depth; first += DRAWS) {
                const int count = depth - first < DRAWS ? depth - first : DRAWS;
                wide_bits keys[DRAWS];
                vec drawn[DRAWS];
                for (int i = 0; i < count; i++) keys[i] = key + halving[first + i];
                normals(keys, 1, count, step.tick / a.longest, drawn);
                for (int i = 0; i < count; i++) xi += size[first + i] * drawn[i];
            }
            set_noise(a, b, k, xi);
        }
}
