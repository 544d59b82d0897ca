// A protocol, which stimulation.py has cut into segments. No step crosses the edge of one.
//
// It has tracks: the open loop, and then a part for each closed loop, which each lane follows from
// its own trigger. The terms of a segment are its onset; for each driven parameter a level and a
// factor on the tracks before, each with a slope; an amplitude, a frequency and a phase (in turns)
// for each wave; and for each forced state the factor and the shift that act on it at the onset,
// and whether it is then held.
#pragma once
#include "blocks.h"

constexpr int TRACKS = 1 + LOOPS;

// Where the lanes of a block stand in a closed loop. All times are ticks. See stimulation.py.
struct Loop {
    wide onset;        // Of the last trigger
    wide held_before;  // 1 if the condition held after the last step; -1 before the first
    wide begin, end;   // Of sensing
    wide pause;        // From one trigger to the earliest next
    wide segment;      // The next one of the part
    wide edge;         // Its onset
};

INLINE Loop& loop(const Arguments& a, int64 b, int j) { return ((Loop*)a.loops)[b * LOOPS + j]; }

INLINE int64 first_wave(const Arguments& a) { return 1 + 4 * a.driven; }
INLINE int64 first_forced(const Arguments& a) { return first_wave(a) + 3 * a.waves; }
INLINE int64 term_count(const Arguments& a) { return first_forced(a) + 3 * a.forced; }

INLINE wide* terms_of(const Arguments& a, int64 b, int track) {
    return a.terms + (b * TRACKS + track) * term_count(a);
}

// Set the parameters of a block to their values at some ticks.
OUTLINE void drive(const Arguments& a, int64 b, const wide& ticks) {
    bits changed = {};
    for (int64 k = 0; k < a.driven; k++) {
        vec value = {};
        for (int track = 0; track < TRACKS; track++) {
            const wide *terms = terms_of(a, b, track), *line = terms + 1 + 4 * k;
            const wide elapsed = ticks - terms[0];
            const vec level = NARROWED(line[0] + line[1] * elapsed);
            value = track ? level + value * NARROWED(line[2] + line[3] * elapsed) : level;
            for (int64 j = 0; j < a.waves; j++) {
                const wide* wave = terms + first_wave(a) + 3 * j;
                if (a.wave_index[j] != k || !any(NARROWED(wave[0]) != 0.0)) continue;
                const wide turns = wave[1] * elapsed + wave[2], whole = (turns + 0x1.8p52) - 0x1.8p52;
                value += NARROWED(wave[0]) * sin(2 * PI * NARROWED(turns - whole));
            }
        }
        vec& parameter = a.parameters[b * PARAMETERS + a.driven_index[k]];
        changed |= (bits)parameter ^ (bits)value;
        parameter = value;
    }
    if (any((mask)changed)) update_constants(a, b);
}

INLINE void drive(const Arguments& a, const Team& team, const wide& ticks) {
    if (!a.driven) return;
    each_block(a, team.first, team.end, WORK(int64 b) {
        if (blocks(a)[b].moving) drive(a, b, ticks);
    });
}

INLINE double next_open_edge(const Arguments& a, const Team& team, int c) {
    return a.edges[run_of(a, c) * (a.segments + 1) + (int64)team.clocks[c].segment];
}

// The tick at which clock `c` next meets an edge.
INLINE double next_edge(const Arguments& a, const Team& team, int c) {
    if (!a.edges) return INF;
    return least(next_open_edge(a, team, c), LOOPS ? team.clocks[c].loop_edge : INF);
}

// Act on state `i` or, past the states, on a concentration through its carrier.
OUTLINE void force(const Arguments& a, int64 b, int i, int lane, double factor, double shift) {
    const wide* x = a.state + b * STATES;
    if (i < STATES || !SUBSTANCES) return set_state(a, b, i, lane, factor * x[i][lane] + shift);
    const Concentrations now(a, b, state(a, b), vec{});
    const int k = i - STATES;
    const double change = ((factor - 1) * now.level(k)[lane] + shift) / now.gain(k)[lane];
    set_state(a, b, CARRIER[k], lane, x[CARRIER[k]][lane] + change);
}

// Take the terms in the `row` of a table that has so many `columns`.
INLINE void enter_segment(const Arguments& a, int64 b, int lane, int track, const double* course,
                          int64 row, int64 columns, bool forces) {
    const int64 count = term_count(a), column = columns > 1 ? region_of(a, b, lane) : 0;
    const double* terms = course + (row * columns + column) * count;
    for (int64 k = 0; k < count; k++) terms_of(a, b, track)[k][lane] = terms[k];
    for (int64 k = 0; k < a.forced; k++) {
        const int64 at = first_forced(a) + 3 * k, i = a.forced_index[k];
        bool held = false;
        for (int other = 0; other < TRACKS; other++) held |= terms_of(a, b, other)[at + 2][lane] > 0;
        if (forces && (terms[at + 2] || !held)) force(a, b, i, lane, terms[at], terms[at + 1]);
        const real kind = i < STATES ? HELD : CARRIES;
        vec& flag = a.held[b * STATES + (i < STATES ? i : CARRIER[i - STATES])];
        if (held || flag[lane] == kind) flag[lane] = held ? kind : 0;
    }
    blocks(a)[b].entered = true;
}

INLINE const double* loop_edges(const Arguments& a, int j, int lane) {
    return a.loop_edges + (j * a.runs + run_of(a, lane)) * (a.loop_segments + 1);
}

OUTLINE void enter_loop_segment(const Arguments& a, int64 b, int lane, int j, bool forces) {
    Loop& at = loop(a, b, j);
    const int64 segment = at.segment[lane]++;
    const int64 row = (j * a.runs + run_of(a, lane)) * a.loop_segments + segment;
    enter_segment(a, b, lane, 1 + j, a.loop_course, row, a.loop_columns, forces);
    const double onset = segment ? at.onset[lane] : 0, next = loop_edges(a, j, lane)[segment + 1];
    terms_of(a, b, 1 + j)[0][lane] += onset;
    at.edge[lane] = next < INF ? at.onset[lane] + next : INF;
}

// Enter the segments of closed loops that clock `c` has reached.
OUTLINE void follow_loops(const Arguments& a, const Team& team, int c, int64 tick) {
    Clock& clock = team.clocks[c];
    clock.loop_edge = INF;
    EACH_BLOCK(b, team) for (int j = 0; j < LOOPS; j++) EACH_LANE(lane, team, c) {
        const wide& edge = loop(a, b, j).edge;
        while (edge[lane] - tick <= clock.now) enter_loop_segment(a, b, lane, j, true);
        clock.loop_edge = least(clock.loop_edge, edge[lane]);
    }
    clock.length = least(clock.length, 1.0), clock.calm_at = tick + clock.now + a.slots;
}

// Enter the segments that the clocks have reached, but for those that wait at `span`.
// Returns a bit for each clock that did.
OUTLINE unsigned cross_edges(const Arguments& a, const Team& team, int64 tick, int64 span) {
    unsigned crossed = 0;
    wide ticks;
    for (int c = 0; c < team.count; c++) {
        Clock& clock = team.clocks[c];
        EACH_LANE(lane, team, c) ticks[lane] = tick + clock.now;
        if (clock.now >= span || next_edge(a, team, c) - tick > clock.now) continue;
        for (; next_open_edge(a, team, c) - tick <= clock.now; clock.segment++) {
            const int64 row = run_of(a, c) * a.segments + clock.segment;
            EACH_BLOCK(b, team)
                EACH_LANE(lane, team, c) enter_segment(a, b, lane, 0, a.course, row, a.columns, true);
        }
        if (LOOPS && clock.loop_edge - tick <= clock.now) follow_loops(a, team, c, tick);
        crossed |= 1u << c;
    }
    if (crossed) EACH_BLOCK(b, team) {
        if (!blocks(a)[b].entered) continue;
        mask moving = {}, held = {};
        for (int track = 0; track < TRACKS; track++) {
            const wide* terms = terms_of(a, b, track);
            for (int64 k = 2; k < first_wave(a); k += 2) moving |= NARROWED(terms[k]) != 0.0;
            for (int64 k = first_wave(a); k < first_forced(a); k += 3)
                moving |= NARROWED(terms[k]) != 0.0;
        }
        for (int i = 0; a.held && i < STATES; i++) held |= a.held[b * STATES + i] != 0.0;
        blocks(a)[b].moving = any(moving), blocks(a)[b].holds = any(held);
        blocks(a)[b].entered = false;
        drive(a, b, ticks);
    }
    return crossed;
}
