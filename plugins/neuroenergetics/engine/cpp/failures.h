// Finds out why a run cannot go on: a quantity has left its domain, or the steps are unstable.
#pragma once
#include "step.h"

// What is at fault is counted as in integration.py: the positives, the states, and then these.
constexpr int UNSTABLE = POSITIVES + STATES, TOO_STIFF = UNSTABLE + 1;

// Note a run's failure, unless it has had an earlier one.
OUTLINE void fail(const Arguments& a, int64 tick, int check, int64 b, int lane, double value) {
    double* failure = a.failures + 4 * run_of(a, lane);
    const int64 region = region_of(a, b, lane);
    exclusively(a, WORK() {
        if (failure[0] < 0 || tick < failure[0] || (tick == failure[0] && region < failure[2]))
            failure[0] = tick, failure[1] = check, failure[2] = region, failure[3] = value;
    });
}

INLINE bool any_goes_on(const Arguments& a) {
    bool goes_on = false;
    for (int64 run = 0; run < a.runs; run++) goes_on |= a.failures[4 * run] < 0;
    return goes_on;
}

// The first stage that went wrong tells the cause: a concentration below zero, say, and not
// the NaN that its logarithm then spread.
OUTLINE void blame(const Arguments& a, int64 tick, int64 b, int lane, int stages) {
    for (int s = 1; s <= stages; s++) {
        const vec* x = state(a, b, s % stages);
        vec values[some(POSITIVES)];
        positives(x, constants(a, b), blocks(a)[b].input, all(tick * a.dt), values);
        for (int i = 0; i < POSITIVES; i++)
            if (values[i][lane] <= 0) return fail(a, tick, i, b, lane, values[i][lane]);
        for (int i = 0; i < STATES; i++)
            if (!finite_lanes(x[i])[lane]) return fail(a, tick, POSITIVES + i, b, lane, x[i][lane]);
        for (int i = 0; i < POSITIVES; i++)
            if (!(values[i][lane] > 0)) return fail(a, tick, i, b, lane, values[i][lane]);
    }
}

// Stop the lanes of clock `c` for good.
INLINE void stop(const Arguments& a, const Team& team, int c) {
    EACH_BLOCK(b, team)
        EACH_LANE(lane, team, c) a.watched[b][lane] = 0;
}

// Stop clock `c` if its state is not valid at `tick`, which a step of so many stages has reached.
OUTLINE void check_state(const Arguments& a, const Team& team, int c, double tick, int stages) {
    bool failed = false;
    EACH_BLOCK(b, team) {
        const mask invalid = is_invalid(a, b, state(a, b), all(tick * a.dt));
        EACH_LANE(lane, team, c)
            if (invalid[lane] && a.watched[b][lane])
                blame(a, __builtin_ceil(tick), b, lane, stages), failed = true;
    }
    if (failed) stop(a, team, c);
}

// The fastest mode at the start of a step, found by power iteration from the step's error.
struct Mode {
    double rate;  // The size of its eigenvalue times the step; 0 unless it is clear and decays
    int64 block;  // Where it is largest
    int lane;
};

OUTLINE Mode fastest_mode(const Arguments& a, const Team& team, const Step& step, int c,
                         bool adjusts) {
    constexpr int ROUNDS = 6;
    const real h = step.length[c] * a.dt;
    Mode mode = {0, team.first, c};
    double gains[ROUNDS], overlap = 0;
    EACH_BLOCK(b, team)
        for (int i = 0; i < STATES; i++) {
            Block& block = blocks(a)[b];
            const vec start = STAGES > 1 ? error(block, i) : block.slope[0][i];
            block.slope[PROBE][i] = block.slope[0][i] + select(finite_lanes(start), start, all(1));
        }
    const auto direction = [&](int64 b, int i, int lane) {
        const double change = blocks(a)[b].slope[PROBE][i][lane] - blocks(a)[b].slope[0][i][lane];
        return a.watched[b][lane] ? change : 0;
    };
    for (int round = 0; round < ROUNDS; round++) {
        // The gain across a jump in the equations depends on the nudge, and so gives itself away.
        const double nudge = BY_PRECISION(1e-7, 1e-4) * (round < ROUNDS - 2 ? 1 : 30);
        double largest = 0, before = 0, after = 0;
        EACH_BLOCK(b, team)
            EACH_LANE(lane, team, c)
                for (int i = 0; i < STATES; i++) {
                    const double scale = __builtin_fabs(blocks(a)[b].before[i][lane]) + 1e-3;
                    const double share = __builtin_fabs(direction(b, i, lane)) / scale;
                    if (share > largest) largest = share, mode.block = b, mode.lane = lane;
                }
        if (!(largest > 0)) return mode;
        EACH_BLOCK(b, team)
            EACH_LANE(lane, team, c)
                for (int i = 0; i < STATES; i++)
                    blocks(a)[b].stage[PROBE][i][lane] =
                        blocks(a)[b].before[i][lane] + nudge / largest * direction(b, i, lane);
        prepare_stage(a, team, step, PROBE);
        take_stages(a, team, step, PROBE, PROBE + 1, adjusts);
        overlap = 0;
        EACH_BLOCK(b, team)
            EACH_LANE(lane, team, c)
                for (int i = 0; i < STATES; i++) {
                    if (!a.watched[b][lane]) continue;
                    const Block& block = blocks(a)[b];
                    const double x = block.stage[PROBE][i][lane] - (real)block.before[i][lane];
                    const double y = h * direction(b, i, lane);
                    before += x * x, after += y * y, overlap += x * y;
                }
        gains[round] = __builtin_sqrt(after / before), overlap /= __builtin_sqrt(after * before);
    }
    // Over two rounds, a rotation has the same gain whatever the units of its states.
    const double early = gains[ROUNDS - 4] * gains[ROUNDS - 3],
                 late = gains[ROUNDS - 2] * gains[ROUNDS - 1];
    if (overlap < 0.9 && late < 4 * early && early < 4 * late)
        mode.rate = __builtin_sqrt(late < early ? late : early);
    return mode;
}

// Look at a step whose error was large, though it could not be shortened. The run fails once such
// steps have multiplied an error by ten where the equations would damp it.
OUTLINE void check_stability(const Arguments& a, const Team& team, const Step& step, int c,
                            bool adjusts) {
    constexpr double MEMORY = 32;  // In ticks
    Clock& clock = team.clocks[c];
    const double tick = step.tick + step.from[c];
    if (tick < clock.probe_at) return;
    const Mode mode = fastest_mode(a, team, step, c, adjusts);
    double stage = 1, factor = 1;
    for (int s = 0; s < STAGES; s++) {
        factor -= WEIGHTS[s] * mode.rate * stage;
        stage = 1 - NODES[s + 1] * mode.rate * stage;
    }
    const bool lately = tick <= clock.probe_at + MEMORY;
    if (!lately || clock.growth < 1) clock.growth = 1;
    if (factor * factor > 1) clock.growth *= __builtin_fabs(factor);
    // Noise can make every step suspect, so each look that finds nothing puts off the next.
    clock.patience = mode.rate >= 1 ? 0 : !lately ? 1 : least(2 * clock.patience + 1, 1000.0);
    clock.probe_at = tick + clock.patience;
    if (clock.growth <= 10) return;
    const double rate = mode.rate / (step.length[c] * a.dt);
    fail(a, step.tick + 1, a.adaptive ? TOO_STIFF : UNSTABLE, mode.block, mode.lane, rate);
    stop(a, team, c);
}
