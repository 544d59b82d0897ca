// Diffusion between the cells of a tissue.
//
// Each cell keeps its own clock. Whenever the clocks meet, the fluxes are worked out for the middle
// of the time until they meet again, and the cells get them as constant inflows. What leaves one cell
// thus reaches the next exactly. What a jump or a sudden release adds to the fluxes is settled afterwards.
#pragma once
#include "failures.h"

// Between two meetings, diffusion renews at most this share of a cell's content,
constexpr double MOST_RENEWED = 0.25;
// and no difference between cells changes by more than this share of the largest.
constexpr double MOST_CHANGED = 0.01;
// Differences below this share of a concentration count as so large.
constexpr double LEAST_DIFFERENCE = 1e-4;

// From the lowest of the cells' values to the highest. That of the bath counts unless it is NaN.
OUTLINE double spread(const Arguments& a, const double* values, double bath) {
    double low = least(bath, values[0]), high = -least(-bath, -values[0]);
    for (int64 i = 1; i < a.regions; i++) low = least(low, values[i]), high = -least(-high, -values[i]);
    return high - low;
}

// One diffusing substance, in arrays over the cells.
struct Field {
    double *level, *volume, *inflow, *pace, *integral;

    Field(const Arguments& a, int k) {
        const int64 size = a.blocks * WIDTH;
        level = a.fields + 5 * k * size, volume = level + size;
        inflow = volume + size, pace = inflow + size, integral = pace + size;
    }
};

// The error of a concentration that the fluxes can bear.
INLINE double bearable(const Arguments& a, int k) {
    const double* level = Field(a, k).level;
    return MOST_CHANGED * (spread(a, level, a.bath[k]) + LEAST_DIFFERENCE * __builtin_fabs(level[0]));
}

// Fill `inflow` from `level`, and `pace` with the rate at which each cell's content is renewed.
OUTLINE void diffuse(const Arguments& a, int k) {
    const Field field(a, k);
    const double coefficient = a.diffusion[k], bath = a.bath[k];
    for (int64 i = 0; i < a.regions; i++) {
        field.pace[i] = bath == bath ? coefficient * a.exposure[i] * field.volume[i] : 0;
        field.inflow[i] = bath == bath ? field.pace[i] * (bath - field.level[i]) : 0;
    }
    for (int64 face = 0; face < a.faces; face++) {
        const int64 i = a.neighbours[2 * face], j = a.neighbours[2 * face + 1];
        const double width = coefficient * a.weights[face] * (field.volume[i] + field.volume[j]) / 2;
        const double flux = width * (field.level[j] - field.level[i]);
        field.inflow[i] += flux, field.inflow[j] -= flux;
        field.pace[i] += width, field.pace[j] += width;
    }
}

OUTLINE void give_inflows(const Arguments& a) {
    each_block(a, 0, a.blocks, WORK(int64 b) {
        for (int k = 0; k < SUBSTANCES; k++)
            if (INFLOW[k] >= 0) a.parameters[b * PARAMETERS + INFLOW[k]] = NARROWED(((wide*)Field(a, k).inflow)[b]);
        update_constants(a, b);
    });
}

// Set the inflows for the ticks until the next meeting, which are at most `room`, and return those.
OUTLINE int64 exchange(const Arguments& a, int64 tick, int64 room) {
    const vec t = all(tick * a.dt), quiet[NOISES + STATES] = {};
    each_block(a, 0, a.blocks, WORK(int64 b) {
        const Concentrations now(a, b, state(a, b), t);
        for (int k = 0; k < SUBSTANCES; k++) {
            ((wide*)Field(a, k).level)[b] = WIDENED(now.level(k));
            ((wide*)Field(a, k).volume)[b] = WIDENED(now.volume(k));
            ((wide*)Field(a, k).integral)[b] = wide{};
        }
    });
    double longest = a.longest * a.dt;
    for (int k = 0; k < SUBSTANCES; k++) {
        if (INFLOW[k] < 0) continue;
        diffuse(a, k);
        const Field field(a, k);
        for (int64 i = 0; i < a.regions; i++) {
            if (field.pace[i] * longest <= MOST_RENEWED * field.volume[i]) continue;
            const double rate = field.pace[i] / field.volume[i];
            longest = MOST_RENEWED / rate;
            if (rate * a.dt > 1) fail(a, tick + 1, a.adaptive ? TOO_STIFF : UNSTABLE, i / WIDTH, i % WIDTH, rate);
        }
    }
    give_inflows(a);
    if (a.longest == 1) return 1;

    // From here on, `pace` is the rate at which a concentration changes.
    each_block(a, 0, a.blocks, WORK(int64 b) {
        vec slope[STATES];
        slopes(state(a, b), constants(a, b), blocks(a)[b].input, t, quiet, slope);
        if (a.held) hold_slopes(a, b, state(a, b), t, slope);
        const Concentrations now(a, b, state(a, b), t);
        for (int k = 0; k < SUBSTANCES; k++) ((wide*)Field(a, k).pace)[b] = WIDENED(now.change(k, slope));
    });
    for (int k = 0; k < SUBSTANCES; k++) {
        if (INFLOW[k] < 0) continue;
        const double fastest = spread(a, Field(a, k).pace, 0 * a.bath[k]), most = bearable(a, k);
        if (fastest * longest > most) longest = most / fastest;
    }
    int64 width = a.longest;
    while (width > 1 && width * a.dt > longest) width /= 2;
    room = least(room, width - tick % width);
    for (int k = 0; k < SUBSTANCES; k++) {
        if (INFLOW[k] < 0) continue;
        const Field field(a, k);
        for (int64 i = 0; i < a.regions; i++) field.level[i] += 0.5 * room * a.dt * field.pace[i];
        diffuse(a, k);
    }
    give_inflows(a);
    return room;
}

// Add a step to the integrals of the concentrations, in the lanes that have `moved` by it.
OUTLINE void add_to_integrals(const Arguments& a, const Team& team, const Step& step, mask moved) {
    const vec half = select(moved, NARROWED(0.5 * step.length), vec{});
    EACH_BLOCK(b, team) {
        vec start[STATES];
        for (int i = 0; i < STATES; i++) start[i] = NARROWED(blocks(a)[b].before[i]);
        const Concentrations before(a, b, start, vec{}), after(a, b, state(a, b), vec{});
        for (int k = 0; k < SUBSTANCES; k++)
            ((wide*)Field(a, k).integral)[b] += WIDENED(half * (before.level(k) + after.level(k)));
    }
}

// If substance `k` was far from its forecast over the last `span`, move what should have diffused.
OUTLINE void settle(const Arguments& a, int k, int64 span) {
    const Field field(a, k);
    double surprise = 0;
    for (int64 i = 0; i < a.regions; i++) {
        const double mean = field.integral[i] / span;
        surprise = -least(-surprise, -__builtin_fabs(mean - field.level[i]));
        field.level[i] = mean;
    }
    if (!(surprise > bearable(a, k))) return;
    diffuse(a, k);
    for (int64 b = 0; b < a.blocks; b++) {
        const Concentrations now(a, b, state(a, b), vec{});
        const wide missed = ((wide*)field.inflow)[b] - WIDENED(a.parameters[b * PARAMETERS + INFLOW[k]]);
        const wide change = span * a.dt * missed / WIDENED(now.volume(k) * now.gain(k));
        const int64 at = b * STATES + CARRIER[k];
        for (int lane = 0; lane < lanes_of(a, b); lane++)
            if (!a.held || !a.held[at][lane]) set_state(a, b, CARRIER[k], lane, a.state[at][lane] + change[lane]);
    }
}
