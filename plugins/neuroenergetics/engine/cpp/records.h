// Samples, and the sums over time behind averages and BOLD.
//
// Sums follow the trapezoidal rule. A value gets half the length of the step that begins at it, and
// what its clock `owed` for the step that ended there.
#pragma once
#include "blocks.h"

// plan.py names the outputs that are needed at every step, so that no others are computed.
#ifndef AVERAGED_OUTPUTS
#define AVERAGED_OUTPUTS
#define AVERAGED_OBSERVABLES 0
#define BOLD_OUTPUT -1
#endif
constexpr int AVERAGED_INDEX[] = {AVERAGED_OUTPUTS - 1};
constexpr int AVERAGED = sizeof(AVERAGED_INDEX) / sizeof(int) - 1;
constexpr int OPEN_SUMS = AVERAGED + AVERAGED_OBSERVABLES;
constexpr int DRIVE_INDEX = BOLD_OUTPUT < 0 ? 0 : BOLD_OUTPUT;

// What keeps samples that were thinned unasked true to a variable that is too fast for them.
// A sample is the value at its time, unless that would hide a new extreme or the first spike after
// a pause, or shift the sum of all samples by more than their range. Then it is another value that
// was passed since the last one.
struct Thinned {
    vec sum, low, high;     // Since the last sample
    vec last;               // The value at the last sample's time
    vec bottom, top, debt;  // Of all samples so far
    vec floor, ceiling;     // The extremes of late

    void add(vec value, vec weight, mask active) {
        sum += weight * value;
        low = select(active & (value < low), value, low);
        high = select(active & (value > high), value, high);
    }

    vec sample(vec value, vec owed, int64 ticks) {
        vec shown = value;
        if (ticks == 0) {
            bottom = top = floor = ceiling = value;
        } else {
            add(value, owed, ~mask{});
            debt += sum / real(ticks) - real(0.5) * (last + value);
            const vec range = larger(high, top) - smaller(low, bottom);
            const vec above = high - larger(top, value), below = smaller(bottom, value) - low;
            shown = select(abs(debt) > range, clip(value + debt, low, high), shown);
            const vec up = high - larger(ceiling, value), down = smaller(floor, value) - low;
            shown = select((4 * up > range) & (debt > -range), high, shown);
            shown = select((4 * down > range) & (debt < range), low, shown);
            shown =
                select(100 * larger(above, below) > range, select(above > below, high, low), shown);
            ceiling = larger(high, ceiling + real(0.1) * (high - ceiling));
            floor = smaller(low, floor + real(0.1) * (low - floor));
            debt -= shown - value, bottom = smaller(bottom, shown), top = larger(top, shown);
        }
        sum = -owed * value, low = high = last = value;
        return shown;
    }
};

// Those of the observables follow the last block's.
INLINE Thinned* thinned(const Arguments& a, int64 b) {
    return (Thinned*)a.thinned + b * a.recorded;
}

INLINE void outputs_of(const Arguments& a, int64 b, vec t, vec* values) {
    outputs(state(a, b), constants(a, b), blocks(a)[b].input, t, values);
}

OUTLINE void all_outputs(const Arguments& a, int64 b, const vec& t, vec* values) {
    outputs_of(a, b, t, values);
}

OUTLINE void observe(const Arguments& a, const vec& t, vec* values) {
    vec totals[some(MEANS)] = {};
    for (int64 b = 0; b < a.blocks; b++) {
        vec terms[some(MEANS)];
        mean_terms(state(a, b), constants(a, b), blocks(a)[b].input, t, terms);
        const int64 lanes = lanes_of(a, b);
    UNROLLED for (int m = 0; m < MEANS; m++) {
            if (a.side_by_side)
                totals[m] += terms[m];
            else
                for (int lane = 0; lane < lanes; lane++) totals[m] += terms[m][lane];
        }
    }
    for (int m = 0; m < MEANS; m++) totals[m] /= (real)a.regions;
    observables(totals, values);
}

INLINE void add_to_thinned(const Arguments& a, int64 b, vec t, vec weight, mask active) {
    vec values[OUTPUTS];
    bool known = false;
    for (int64 k = 0; k < a.recorded; k++) {
        const int64 i = a.recorded_index[k];  // The states come first, and the spikes last.
        if (i == OUTPUTS) continue;
        if (i >= STATES && !known) all_outputs(a, b, t, values), known = true;
        thinned(a, b)[k].add(i < STATES ? state(a, b)[i] : values[i], weight, active);
    }
}

// Add the values at the start of a step.
INLINE void add_to_sums(const Arguments& a, const Team& team, const Step& step, const wide& weight) {
    const vec t = step.time(a, 0);
    if (AVERAGED || BOLD_OUTPUT >= 0) each_block(a, team.first, team.end, WORK(int64 b) {
        vec values[OUTPUTS];
        outputs_of(a, b, t, values);
        _Pragma("GCC unroll 256") for (int k = 0; k < AVERAGED; k++)
            a.open_sums[b * OPEN_SUMS + k] += weight * WIDENED(values[AVERAGED_INDEX[k]]);
        if (BOLD_OUTPUT >= 0) a.open_drive[b] += weight * WIDENED(values[DRIVE_INDEX]);
    });
    vec values[some(OBSERVABLES)];
    const bool thins = OBSERVABLES && a.thinned && a.summaries;
    if (AVERAGED_OBSERVABLES || thins) observe(a, t, values);
    for (int k = 0; thins && k < OBSERVABLES; k++)
        thinned(a, a.blocks)[k].add(values[k], NARROWED(weight), step.active());
    for (int k = 0; k < AVERAGED_OBSERVABLES; k++)
        a.open_sums[AVERAGED + k] += weight * WIDENED(values[k]);
    if (a.thinned) each_block(a, team.first, team.end, WORK(int64 b) {
        add_to_thinned(a, b, t, NARROWED(weight), step.active());
    });
}

INLINE void owed_by(const Arguments& a, int64 b, wide& owed) {
    const Team team(a, coupled(a) ? 0 : b);
    for (int lane = 0; lane < WIDTH; lane++)
        owed[lane] = team.clocks[lane < team.count ? lane : team.count - 1].owed;
}

// End a sum over `ticks` with `value`, which becomes the mean.
INLINE void close_sum(wide& sum, wide& value, const wide& owed, int64 ticks) {
    const wide share = owed * value;
    if (ticks) value = (sum + share) / (double)ticks;
    sum = -share;
}

// Write a block into an array by region, whose runs are `per_run` apart.
INLINE void scatter(const Arguments& a, double* numbers, int64 per_run, int64 b, const wide& values,
                    bool adds = false) {
    const int64 gap = a.side_by_side ? per_run : 1, lanes = lanes_of(a, b);
    double* first = numbers + (a.side_by_side ? b : b * WIDTH);
    for (int lane = 0; lane < lanes; lane++)
        first[lane * gap] = adds ? first[lane * gap] + values[lane] : values[lane];
}

OUTLINE void close_drive(const Arguments& a, const vec& t) {
    const int64 ticks = a.counts[1];
    for (int64 b = 0; b < a.blocks; b++) {
        vec values[OUTPUTS];
        all_outputs(a, b, t, values);
        wide value = WIDENED(values[DRIVE_INDEX]), owed;
        owed_by(a, b, owed), close_sum(a.open_drive[b], value, owed, ticks);
        scatter(a, a.mean_drive + a.counts[2] * a.runs * a.regions, a.regions, b, value);
    }
    a.counts[1] = 0, a.counts[2] += ticks > 0;
}

INLINE double* record_of(const Arguments& a, int64 k, int64 index) {
    return a.records + (k * a.runs * a.samples + index) * a.regions;
}

// The outputs are followed by the number of spikes since the last sample.
INLINE void record(const Arguments& a, int64 b, vec t, int64 index, int64 ticks) {
    vec values[OUTPUTS + 1];
    all_outputs(a, b, t, values);
    values[OUTPUTS] = blocks(a)[b].spikes, blocks(a)[b].spikes = vec{};
    wide owed = {};
    if (AVERAGED || a.thinned) owed_by(a, b, owed);
    for (int64 k = 0; k < a.recorded; k++) {
        const int64 i = a.recorded_index[k];
        if (a.thinned && i < OUTPUTS && index + 1 < a.samples)
            values[i] = thinned(a, b)[k].sample(values[i], NARROWED(owed), index ? ticks : 0);
        wide value = WIDENED(values[i]);
        if (k < AVERAGED) close_sum(a.open_sums[b * OPEN_SUMS + k], value, owed, ticks);
        scatter(a, record_of(a, k, index), a.samples * a.regions, b, value);
    }
}

OUTLINE void sample(const Arguments& a, int64 tick, const vec& t) {
    const int64 index = (tick - a.first_step) / a.stride, ticks = a.counts[0];
    a.counts[0] = 0;
    if (a.recorded) each_block(a, 0, a.blocks, WORK(int64 b) { record(a, b, t, index, ticks); });
    if (!a.summaries) return;
    vec values[some(OBSERVABLES)];
    observe(a, t, values);
    wide owed;
    owed_by(a, 0, owed);
    for (int k = 0; k < OBSERVABLES; k++) {
        if (a.thinned && index + 1 < a.samples)
            values[k] = thinned(a, a.blocks)[k].sample(values[k], NARROWED(owed), index ? ticks : 0);
        wide value = WIDENED(values[k]);
        if (AVERAGED_OBSERVABLES) close_sum(a.open_sums[AVERAGED + k], value, owed, ticks);
        for (int64 run = 0; run < a.runs; run++)
            a.summaries[(k * a.runs + run) * a.samples + index] = value[run];
    }
}

// The spikes between the last sample and the end of the run count towards that sample.
OUTLINE void count_last_spikes(const Arguments& a) {
    for (int64 k = 0; k < a.recorded; k++)
        for (int64 b = 0; a.recorded_index[k] == OUTPUTS && b < a.blocks; b++)
            scatter(a, record_of(a, k, a.samples - 1), a.samples * a.regions, b,
                    WIDENED(blocks(a)[b].spikes), true);
}
