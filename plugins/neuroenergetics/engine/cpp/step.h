// One Runge-Kutta step of a team, and the verdict on it.
#pragma once
#include "loops.h"
#include "network.h"

// A spike and the end of a refractory period are located to within so many ticks.
constexpr double FINE = 0x1p-8;
// Steps longer than a tick are a bonus, and must be so many times as exact.
constexpr real STRICTER = 100;
// An error that counts for nothing, in the unit of the state.
constexpr real NEGLIGIBLE = 1e-12;
// An angle grows for ever, so it counts as having this size.
constexpr real ANGLE_SIZE = 30;
// Whether the last stage is at the end of the step, and so the first of the next.
constexpr bool REPEATS = WEIGHTS[STAGES - 1] == 0;

// The lanes in which, for any block of the team, ...
struct Verdict {
    mask inexact;  // the error is beyond the tolerance
    mask rough;    // it would be for a step twice as long
    mask invalid;  // a quantity has left its domain
    mask fires;
    mask event;    // something happens whose time must be located
    mask changed;  // the new state is not that of the last stage

    void operator|=(const Verdict& other) {
        inexact |= other.inexact, rough |= other.rough, invalid |= other.invalid;
        fires |= other.fires, event |= other.event, changed |= other.changed;
    }
};

// The stages of a block from `first` up to `end`. Between them the state stays in registers.
INLINE void take_block_stages(const Arguments& a, int64 b, const Step& step, const vec* parts,
                              int first, int end, bool adjusts) {
    Block& block = blocks(a)[b];
    const vec h = NARROWED(step.length * a.dt), *c = constants(a, b), *start = state(a, b);
    vec x[STATES], k[STATES];
    UNROLLED for (int i = 0; i < STATES; i++) x[i] = state(a, b, first)[i];
    for (int s = first; s < end; s++) {
        if (INPUTS && a.sent && s > 0) take_inputs(a, b, parts[s], a.history && step.span > 1);
        slopes(x, c, block.input, step.time(a, NODES[s]), block.xi, k);
        if (adjusts) UNROLLED for (int i = 0; i < STATES; i++) {
            k[i] += block.xi[NOISES + i];
            if (RESTS_IF_REFRACTORY[i]) k[i] = select(block.refractory, vec{}, k[i]);
        }
        UNROLLED for (int i = 0; i < STATES; i++) block.slope[s][i] = k[i];
        if (block.holds) {
            hold_slopes(a, b, state(a, b, s), step.time(a, NODES[s]), block.slope[s]);
            UNROLLED for (int i = 0; i < STATES; i++) k[i] = block.slope[s][i];
        }
        if (s + 1 >= STAGES) break;
        const vec ahead = real(NODES[s + 1]) * h;
        UNROLLED for (int i = 0; i < STATES; i++)
            block.stage[s + 1][i] = x[i] = start[i] + ahead * k[i];
    }
}

OUTLINE void take_stages(const Arguments& a, const Team& team, const Step& step, int first, int end,
                         bool adjusts) {
    share(a, team.first, team.end, WORK(int64 low, int64 high) {
        if (INPUTS && a.instant_starts && first > 0) sum_instant(a, low, high);
        const Step own = step;  // The caller's lies beside what its thread writes.
        vec parts[PROBE + 1];
        for (int s = first; INPUTS && a.sent && s < end; s++) parts[s] = own.part(NODES[s]);
        for (int64 b = low; b < high; b++) take_block_stages(a, b, own, parts, first, end, adjusts);
    });
}

// Bring the parameters and what is sent to stage `s`. All stages but the first take their own inputs.
INLINE void prepare_stage(const Arguments& a, const Team& team, const Step& step, int s) {
    drive(a, team, step.ticks(NODES[s]));
    if (a.instant_starts) send(a, s, step.time(a, NODES[s]));
    if (a.sent && s == 0) gather(a, step.part(0), a.history && step.span > 1);
}

// The slope by which a step differs from one of lower order that has the same stages. Euler's
// method has only one, so unless it is adaptive the slope of the step before stands in.
INLINE vec error(const Block& block, int i) {
    constexpr int last = STAGES > 1 ? STAGES - 1 : 1;
    const vec middle = block.slope[last - 1][i], late = block.slope[last][i] - middle;
    return real(ERROR_WEIGHT) * (last > 1 ? (block.slope[0][i] - middle) + late : late);
}

INLINE mask stays(const Arguments& a, int64 b, const vec* x, vec t, vec until) {
    const vec last = a.last_spike[b], *sigma = a.sigma + b * STATES;
    if (!any(last > -INF)) return mask{};
    return stays_refractory(x, constants(a, b), blocks(a)[b].input, t, until - last, sigma);
}

INLINE void update_refractoriness(const Arguments& a, const Team& team, const Step& step) {
    // With fixed steps a period is rounded down to them, and includes that of the spike, as in Brian2.
    const vec t = step.time(a, 0), active = NARROWED(step.length);
    const vec until = a.adaptive ? t + real(FINE * FINE * a.dt) : all((step.tick + 0.999) * a.dt);
    each_block(a, team.first, team.end, WORK(int64 b) {
        vec& last = a.last_spike[b];
        blocks(a)[b].refractory = stays(a, b, state(a, b), t, until) & (last > -INF);
        if (!RELAPSES) last = select(blocks(a)[b].refractory | (active == 0.0), last, all(-INF));
    });
}

// Where a stage has run away beyond the threshold, as in an exponential upswing, nothing that
// follows from it can be trusted. Those lanes take Euler's step, and fire.
OUTLINE mask cut_off(const Arguments& a, int64 b, const Step& step, vec* x) {
    const Block& block = blocks(a)[b];
    const vec h = NARROWED(step.length * a.dt), *start = state(a, b);
    mask violent = {}, beyond = {};
    for (int i = 0; i < STATES; i++)
        violent |= ~(h * abs(error(block, i)) <= abs(start[i]) + 10 * h * abs(block.slope[0][i]));
    for (int s = 1; s < STAGES; s++)
        beyond |= threshold(block.stage[s], constants(a, b), block.input, step.time(a, NODES[s]));
    const mask cut = violent & beyond & ~block.refractory;
    for (int i = 0; i < STATES; i++) x[i] = select(cut, start[i] + h * block.slope[0][i], x[i]);
    return cut;
}

// After a fixed step, the threshold and the reset see the time of its start, as in Brian2.
INLINE vec spike_time(const Arguments& a, const Step& step) {
    return a.adaptive ? step.time(a, 1) : all(step.tick * a.dt);
}

// Note which lanes fire if the step stands, and return those in which it hides an event.
// A cell that was above its threshold already fires at the end of the tick.
INLINE mask find_spikes(const Arguments& a, int64 b, const Step& step, const vec* x, mask cut) {
    Block& block = blocks(a)[b];
    const vec t = spike_time(a, step), end = NARROWED(step.from + step.length), *c = constants(a, b);
    const mask beyond = threshold(x, c, block.input, t), on_tick = nearest(end) == end;
    if (CROSSING || !a.adaptive) {
        block.fires = cut | (beyond & ~block.refractory & (a.adaptive ? ~mask{} : on_tick));
        return mask{};
    }
    const mask waits = stays(a, b, x, t, t + real(FINE * FINE * a.dt));
    const mask released = block.refractory & ~waits;
    const mask relapsed = RELAPSES ? waits & ~block.refractory : mask{};
    const mask above = threshold(state(a, b), c, block.input, step.time(a, 0)) & ~block.refractory;
    const mask fresh = cut | (beyond & ~above & (released | ~block.refractory));
    block.fires = fresh | (beyond & above & on_tick);
    return fresh | released | relapsed | (above & (NARROWED(step.length) > 1.0));
}

INLINE mask is_invalid(const Arguments& a, int64 b, const vec* x, vec t) {
    vec values[some(POSITIVES)];
    positives(x, constants(a, b), blocks(a)[b].input, t, values);
    mask valid = ~mask{};
    UNROLLED for (int i = 0; i < STATES; i++) valid &= finite_lanes(x[i]);
    UNROLLED for (int i = 0; i < POSITIVES; i++) valid &= values[i] > 0.0;
    return ~valid;
}

INLINE void keep_held(const Arguments& a, int64 b, vec* x) {
    if (a.held) UNROLLED for (int i = 0; i < STATES; i++)
        x[i] = select(a.held[b * STATES + i] == HELD, state(a, b)[i], x[i]);
}

OUTLINE void adopt_limits(const Arguments& a, int64 b) {
    for (int i = 0; i < STATES; i++)
        for (int lane = 0; lane < WIDTH; lane++)
            if (state(a, b)[i][lane] != (real)a.state[b * STATES + i][lane])
                set_state(a, b, i, lane, state(a, b)[i][lane]);
}

// Move the state to the end of the step, but if it `watches` keep that of its start.
// Resets are left to `fire`.
// Most steps are one WHOLE tick in all lanes, which the compiler can turn to account.
template <bool WHOLE>
INLINE Verdict finish_step(const Arguments& a, int64 first, int64 end, const Step& step, bool watches) {
    const vec t = step.time(a, 1), length = WHOLE ? all(1) : NARROWED(step.length);
    const vec h = WHOLE ? all(a.dt) : NARROWED(step.length * a.dt);
    const mask active = length > 0.0;
    const vec weight = select(length > 1.0, STRICTER * h, h);
    const vec doubled = select(length >= 1.0, STRICTER * h, h) * real(STAGES == 4 ? 16 : 5);
    const vec of_change = real(a.of_change) * h, of_size = all(a.of_size);
    Verdict verdict = {};
    for (int64 b = first; b < end; b++) {
        Block& block = blocks(a)[b];
        wide* exact = a.state + b * STATES;
        vec x[STATES], *present = state(a, b);
        mask exact_enough = ~mask{}, smooth = ~mask{};
        if (watches) UNROLLED for (int i = 0; i < STATES; i++) {
            const vec wrong = abs(error(block, i));
            const vec size = IS_ANGLE[i] ? all(ANGLE_SIZE) : abs(present[i]);
            const vec allowed = of_change * abs(block.slope[0][i]) + of_size * size + NEGLIGIBLE;
            exact_enough &= weight * wrong <= allowed, smooth &= doubled * wrong <= allowed;
            block.before[i] = exact[i];
        }
        UNROLLED for (int i = 0; i < STATES; i++) {
            vec sum = real(WEIGHTS[0]) * block.slope[0][i];
            UNROLLED for (int s = 1; s < STAGES; s++) sum += real(WEIGHTS[s]) * block.slope[s][i];
            if (STAGES == 1) block.slope[1][i] = block.slope[0][i];
            if (ROUNDED) exact[i] += WIDENED(h * sum);
            x[i] = ROUNDED ? NARROWED(exact[i]) : present[i] + h * sum;
        }
        const mask watched = (a.watched[b] != 0.0) & active;
        mask cut = {};
        if (RESETS && any(~exact_enough & watched)) cut = cut_off(a, b, step, x);
        limit(x, constants(a, b), block.input, t, x);
        if (SPIKING) {
            verdict.event |= find_spikes(a, b, step, x, cut) & watched;
            verdict.fires |= block.fires &= watched;
            if (a.adaptive) exact_enough |= block.fires & (length <= real(FINE));
        }
        keep_held(a, b, x);
        if (LOOPS && !WHOLE) verdict.event |= would_turn(a, b, x) & watched & (length > 1.0);
        bits limited = {}, changed = {};
        UNROLLED for (int i = 0; i < STATES; i++) {
            present[i] = select(active, x[i], present[i]);
            if (ROUNDED) limited |= (bits)present[i] ^ (bits)NARROWED(exact[i]);
            if (REPEATS) changed |= (bits)present[i] ^ (bits)block.stage[1][i];
        }
        if (ROUNDED && any((mask)limited)) adopt_limits(a, b);
        verdict.inexact |= ~exact_enough & watched, verdict.rough |= ~smooth & watched;
        verdict.invalid |= is_invalid(a, b, x, t) & ~block.fires & watched;
        verdict.changed |= (mask)changed;
    }
    return verdict;
}

// Put the lanes of clock `c` back to the start of the step.
OUTLINE void take_back(const Arguments& a, const Team& team, int c) {
    EACH_BLOCK(b, team) EACH_LANE(lane, team, c) {
        for (int i = 0; i < STATES; i++) set_state(a, b, i, lane, blocks(a)[b].before[i][lane]);
        blocks(a)[b].fires[lane] = 0;
    }
}

// Reset the cells that fire, and return the lanes in which that leaves the domain.
OUTLINE mask fire(const Arguments& a, const Team& team, const Step& step) {
    const vec t = spike_time(a, step);
    mask invalid = {};
    EACH_BLOCK(b, team) {
        Block& block = blocks(a)[b];
        if (!any(block.fires)) continue;
        vec x[STATES], *present = state(a, b);
        reset(present, constants(a, b), block.input, t, x);
        keep_held(a, b, x);
        UNROLLED for (int i = 0; i < STATES; i++) present[i] = select(block.fires, x[i], present[i]);
        a.last_spike[b] = select(block.fires, t, a.last_spike[b]);
        block.spikes += select(block.fires, all(1), vec{});
        invalid |= is_invalid(a, b, present, t) & block.fires;
    }
    return invalid;
}

// After a step of several ticks, remember what was sent at those within it. The state there
// follows the cubic that has the first and the last slope.
OUTLINE void fill_step(const Arguments& a, const Team& team, const Step& step) {
    const real h = step.span * a.dt;
    for (int64 passed = 1; passed < step.span; passed++) {
        const real late = real(passed) / step.span, early = 1 - late;
        EACH_BLOCK(b, team) for (int i = 0; i < STATES; i++) {
            Block& block = blocks(a)[b];
            const vec start = NARROWED(block.before[i]), change = state(a, b)[i] - start;
            const vec bend = early * (h * block.slope[0][i] - change) -
                             late * (h * block.slope[STAGES - 1][i] - change);
            block.stage[PROBE][i] = start + late * (change + early * bend);
        }
        drive(a, team, wide{} + (double)(step.tick + passed));
        send(a, PROBE, all((step.tick + passed) * a.dt), (step.tick + passed) % a.slots);
    }
}
