// An adaptive integrator for spiking cells, which locates each event between its steps.
// Follows the model's own code and the constants of the method, which cell_code.py writes.
//
// It is the Dormand-Prince 5(4) pair with its dense output. The independent variable is not time
// but the length of the voltage trace, and time rides along as the last entry of the state. The
// exponential upswing of a spike thus becomes a straight line.
//
// Each lane of a vector works on a job of its own, with its own clock and step, and takes the next
// job when it is done. No lane's result depends on another's. cell_numpy.py does the same slowly.
//
// A sweep may force the spikes of a recording on a cell. When the cell fires for one of them, or is
// made to at the latest time, its clock is set to that spike's. No error then shifts what follows.
#pragma once
#include "cell_batch.h"

constexpr int TIME = STATES, SIZE = STATES + 1, STAGES = 7, ORDER = 4;

class Lanes {
    Batch& b;
    int64 next_job = 0;
    int64 job[WIDTH], stretch[WIDTH], sample[WIDTH], last_sample[WIDTH], next_forced[WIDTH];
    double* row[WIDTH];  // Where the next sample goes

    vec p[PARAMETERS] = {}, c[some(CONSTANTS)] = {}, low[STATES], high[STATES];
    vec y[SIZE] = {}, k[STAGES][SIZE], curve[ORDER][SIZE];
    vec h = {}, credit = {}, stretch_end = {}, sample_time = {}, free_at = {}, spikes_left = {};
    vec forced_opens = {}, forced_time = {}, forced_closes = {};
    mask active = {}, armed = {}, lingering = {}, refractory = {};

public:
    explicit Lanes(Batch& batch) : b(batch) {
        for (int lane = 0; lane < WIDTH; lane++) begin_job(lane);
        update_constants();
    }

    void run() {
        while (any(active)) {
            while (fire()) {}
            note_lower_limits();
            const mask given_up =
                (credit < 0.0) | (spikes_left <= 0.0) | exhausted(y, c, nullptr, y[TIME]);
            if (const mask due = active & (given_up | (y[TIME] >= stretch_end)); any(due))
                move_on(due, given_up);
            else
                step();
        }
    }

private:
    void update_constants() {
        prepare(p, c);
        lower_limits(y, c, nullptr, y[TIME], low);
        upper_limits(y, c, nullptr, y[TIME], high);
    }

    void begin_job(int lane) {
        active[lane] = armed[lane] = next_job < b.cells * b.sweeps ? -1 : 0;
        if (!active[lane]) return;
        const int64 cell = next_job / b.sweeps, sweep = next_job % b.sweeps;
        job[lane] = next_job++;
        for (int i = 0; i < PARAMETERS; i++) p[i][lane] = b.parameters[cell * PARAMETERS + i];
        for (int i = 0; i < SIZE; i++) y[i][lane] = b.state[job[lane] * SIZE + i];
        h[lane] = FIRST_STEP, credit[lane] = b.spare_steps, free_at[lane] = 0;
        lingering[lane] = CROSSING ? -1 : 0;
        spikes_left[lane] = b.most_spikes[sweep];
        last_sample[lane] = b.first_sample[sweep + 1];
        row[lane] = b.trace + (cell * b.first_sample[b.sweeps] + b.first_sample[sweep]) * b.recorded;
        await_sample(lane, b.first_sample[sweep]);
        await_forced(lane, b.first_forced[sweep]);
        begin_stretch(lane, b.first_stretch[sweep]);
    }

    void begin_stretch(int lane, int64 index) {
        const double own = b.parameters[job[lane] / b.sweeps * PARAMETERS + CURRENT];
        stretch[lane] = index;
        const bool due = forced_time[lane] <= b.ends[index];
        stretch_end[lane] = due ? forced_closes[lane] : b.ends[index];
        p[CURRENT][lane] = own + b.currents[index];
        credit[lane] += STEPS_PER_STRETCH;
    }

    void await_sample(int lane, int64 index) {
        sample[lane] = index, sample_time[lane] = index < last_sample[lane] ? b.times[index] : INF;
    }

    void await_forced(int lane, int64 index) {
        static constexpr double NEVER[] = {INF, INF, INF};
        const bool left = index < b.first_forced[job[lane] % b.sweeps + 1];
        const double* next = left ? b.forced_spikes + 3 * index : NEVER;
        next_forced[lane] = index;
        forced_opens[lane] = next[0], forced_time[lane] = next[1], forced_closes[lane] = next[2];
    }

    // Sets the clock to the spike that was awaited. Samples that this skips stay as they are.
    void meet_forced(int lane) {
        y[TIME][lane] = forced_time[lane];
        for (; sample_time[lane] <= forced_time[lane]; row[lane] += b.recorded)
            await_sample(lane, sample[lane] + 1);
        await_forced(lane, next_forced[lane] + 1);
        begin_stretch(lane, stretch[lane]);
    }

    // To the next stretch, or else to the next job.
    void move_on(mask due, mask given_up) {
        for (int lane = 0; lane < WIDTH; lane++) {
            if (!due[lane]) continue;
            if (!given_up[lane] && stretch[lane] + 1 < b.first_stretch[job[lane] % b.sweeps + 1]) {
                begin_stretch(lane, stretch[lane] + 1);
            } else {
                for (int i = 0; i < SIZE; i++) b.state[job[lane] * SIZE + i] = y[i][lane];
                begin_job(lane);
            }
        }
        update_constants();
    }

    // Returns whether a reset has left a cell above its threshold, so that it fires again at once.
    // If a spike neither resets the cell nor takes any time, the cell must fall below that first.
    bool fire() {
        const vec t = y[TIME];
        const mask above = threshold(y, c, nullptr, t);
        armed |= ~above;
        lingering = stays_refractory(y, c, nullptr, t) & (RELAPSES ? active : lingering);
        refractory = lingering | (t < free_at);
        const mask ready = armed & ~refractory & (spikes_left > 0.0);
        const mask firing = active & ((above & ready) | (t >= forced_closes));
        if (!any(firing)) return false;

        const mask forced = firing & (t >= forced_opens);
        vec after[STATES], period;
        reset(y, c, nullptr, t, after);
        for (int lane = 0; lane < WIDTH; lane++) {
            if (!firing[lane] || b.count++ >= b.room) continue;
            double* out = b.spikes + (b.count - 1) * (3 + 2 * STATES);
            out[0] = job[lane], out[1] = t[lane], out[2] = forced[lane] ? next_forced[lane] : -1;
            for (int i = 0; i < STATES; i++)
                out[3 + i] = y[i][lane], out[3 + STATES + i] = after[i][lane];
        }
        for (int i = 0; i < STATES; i++) y[i] = select(firing, after[i], y[i]);
        for (int lane = 0; lane < WIDTH; lane++)
            if (forced[lane]) meet_forced(lane);
        refractory_period(y, c, nullptr, t, &period);
        free_at = select(firing, y[TIME] + period, free_at);
        spikes_left = select(firing, spikes_left - 1.0, spikes_left);
        h = select(firing, all(FIRST_STEP), h);
        const mask still_above = firing & threshold(y, c, nullptr, t);
        lingering |= firing & stays_refractory(y, c, nullptr, t);
        armed = RESETS ? armed : armed & ~(still_above & (period <= 0.0) & ~lingering);
        refractory = lingering | (y[TIME] < free_at);
        const mask again = still_above & armed & ~refractory;
        credit = select(again, credit - 1.0, credit);
        return any(again & (credit >= 0.0) & (spikes_left > 0.0));
    }

    void note_lower_limits() {
        UNROLLED for (int i = 0; i < STATES; i++) {
            if (!HAS_LIMITS[i] || !any(active & (y[i] <= low[i]))) continue;
            for (int lane = 0; lane < WIDTH; lane++) {
                if (!active[lane] || y[i][lane] > low[i][lane]) continue;
                double& when = b.time_at_lower_limit[job[lane] * STATES + i];
                if (when != when) when = y[TIME][lane];
            }
        }
    }

    void step() {
        const vec t = y[TIME];
        const vec stop = select((t < free_at) & (free_at < stretch_end), free_at, stretch_end);
        take_slopes(y, k[0]);
        const vec enough = OVERSHOOT * (stop - t) / k[0][TIME] + LEAST_STEP;
        const vec wanted = h, taken = select(enough < h, enough, h);
        const vec error = take_stages(taken);
        const mask accepted = active & (error <= 1.0);
        const vec factor = 0.85 * exp(-0.1 * log(error + 1e-24));
        h = taken * select(factor > 0.2, select(factor < 5.0, factor, all(5)), all(0.2));
        h = select(accepted & (taken < wanted) & (h < wanted), wanted, h);

        const vec part = first_event(accepted, stop), reached = clip(along(TIME, part), t, stop);
        record(accepted, part, reached);
        UNROLLED for (int i = 0; i < STATES; i++)
            y[i] = select(accepted, limited(i, along(i, part)), y[i]);
        y[TIME] = select(accepted, reached, t);
        credit = clip(credit + (y[TIME] - t) * (1 / b.finest), all(-INF), all(b.spare_steps)) - 1.0;
    }

    // The change of the state per length of trace.
    __attribute__((always_inline)) void take_slopes(const vec* at, vec* out) const {
        slopes(at, c, nullptr, at[TIME], nullptr, out);
        UNROLLED for (int i = 0; i < STATES; i++) {
            mask still = RESTS_IF_REFRACTORY[i] ? refractory : mask{};
            if (HAS_LIMITS[i])
                still |= ((out[i] < 0.0) & (y[i] <= low[i])) | ((out[i] > 0.0) & (y[i] >= high[i]));
            out[i] = select(still, vec{}, out[i]);
        }
        const vec speed = out[VOLTAGE] * (1 / SPEED);
        out[TIME] = 1.0 / sqrt(1.0 + speed * speed);
        UNROLLED for (int i = 0; i < STATES; i++) out[i] *= out[TIME];
    }

    __attribute__((always_inline)) vec weighted(const double* weights, int count, int i) const {
        vec sum = {};
        UNROLLED for (int j = 0; j < count; j++)
            if (weights[j] != 0) sum += weights[j] * k[j][i];
        return sum;
    }

    // Sets `curve`, the path through the step. Returns the square of its error per tolerance.
    vec take_stages(vec length) {
        UNROLLED for (int stage = 1; stage < STAGES; stage++) {
            vec at[SIZE];
            UNROLLED for (int i = 0; i < SIZE; i++)
                at[i] = y[i] + length * weighted(STAGE_WEIGHTS[stage], stage, i);
            take_slopes(at, k[stage]);
        }
        vec total = {};
        UNROLLED for (int i = 0; i < SIZE; i++) {
            const vec scale = b.tolerance * (i == TIME ? all(TIME_SCALE) : 1.0 + abs(y[i]));
            const vec error = length * weighted(ERROR_WEIGHTS, STAGES, i) / scale;
            total += error * error;
            UNROLLED for (int n = 0; n < ORDER; n++)
                curve[n][i] = length * weighted(CURVE_WEIGHTS[n], STAGES, i);
        }
        return total;
    }

    // State `i` after the part `x` of the step.
    __attribute__((always_inline)) vec along(int i, vec x) const {
        const vec square = x * x;
        return (y[i] + x * curve[0][i]) +
               square * ((curve[1][i] + x * curve[2][i]) + square * curve[3][i]);
    }

    vec limited(int i, vec x) const { return HAS_LIMITS[i] ? clip(x, low[i], high[i]) : x; }

    // The part of the step before it reaches `stop` or a limit, or before any comparison within
    // the threshold turns. Following each of those on its own finds a spike even in the instant
    // between the voltage rising past its threshold and the energy falling past its own.
    vec first_event(mask accepted, vec stop) const {
        vec signs;
        comparisons(y, c, nullptr, y[TIME], &signs);
        const auto is_past = [&](vec x) __attribute__((always_inline)) {
            vec at[SIZE], now;
            UNROLLED for (int i = 0; i < SIZE; i++) at[i] = along(i, x);
            comparisons(at, c, nullptr, at[TIME], &now);
            mask past = (now != signs) | (at[TIME] >= stop);
            UNROLLED for (int i = 0; i < STATES; i++)
                if (HAS_LIMITS[i])
                    past |= ((y[i] > low[i]) & (at[i] <= low[i])) |
                            ((y[i] < high[i]) & (at[i] >= high[i]));
            return past;
        };
        vec part = all(2);
        for (int look = LOOKS; look > 0; look--)
            part = select(is_past(all(1.0 * look / LOOKS)), all(1.0 * look / LOOKS), part);
        const mask found = accepted & (part <= 1.0);
        double width = 1.0 / LOOKS;
        for (int64 left = any(found) ? b.halvings : 0; left > 0; left--) {
            width /= 2;
            part = select(is_past(part - width), part - width, part);
        }
        return select(found, part, all(1));
    }

    // Takes the samples that fall within the step. Newton's method finds where they lie in it.
    void record(mask accepted, vec part, vec reached) {
        const vec pace = part / (reached - y[TIME] + 1e-300);
        const vec until = select(reached < forced_time, reached, forced_time);
        for (mask due; any(due = accepted & (sample_time <= until));) {
            vec x = (sample_time - y[TIME]) * pace;
            for (int round = 0; round < NEWTON_ROUNDS; round++) {
                const vec excess = along(TIME, x) - sample_time;
                const mask off = due & (abs(excess) > TIME_SCALE * b.tolerance);
                if (!any(off)) break;
                const vec slope = (curve[0][TIME] + 2.0 * x * curve[1][TIME]) +
                                  x * x * (3.0 * curve[2][TIME] + 4.0 * x * curve[3][TIME]);
                x = select(off, clip(x - excess / slope, vec{}, part), x);
            }
            vec values[STATES];
            for (int64 j = 0; j < b.recorded; j++)
                values[j] = limited(b.first_recorded + j, along(b.first_recorded + j, x));
            for (int lane = 0; lane < WIDTH; lane++) {
                if (!due[lane]) continue;
                for (int64 j = 0; j < b.recorded; j++) *row[lane]++ = values[j][lane];
                await_sample(lane, sample[lane] + 1);
            }
        }
    }
};

extern "C" void run(Batch* batch) { Lanes(*batch).run(); }
