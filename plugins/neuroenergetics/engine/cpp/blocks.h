// The memory of a kernel, and which of its lanes step together. Follows the model's own code.
#pragma once
#include "crew.h"

// Keeps a part out of the inner loop, and so the kernel small and quick to compile.
#define OUTLINE static __attribute__((noinline))

// stepping.py defines a Runge-Kutta method whose every stage uses only the one before. After its
// own stages comes one at the start of the step, for other purposes.
constexpr int PROBE = STAGES > 1 ? STAGES : 2;
// In single precision the state still adds up in doubles, or slow variables would stall.
constexpr bool ROUNDED = BY_PRECISION(false, true);

struct Block {
    wide before[STATES];           // The state at the start of the step
    vec stage[PROBE + 1][STATES];  // The state at which each stage takes the slope; see `state`
    vec slope[PROBE + 1][STATES];
    vec xi[NOISES + STATES];
    vec input[some(INPUTS + STEPWISE)];  // Followed by what is constant over a tick
    vec delayed[3]
               [some(INPUTS)];  // What arrives at the last meeting and the next; the bend between
    vec spikes;
    mask refractory, fires;
    double regular_until;  // Up to this tick, all clocks of its team take whole ticks.
    double probe_at;       // The earliest of those clocks
    bool moving;           // Whether a ramp or a sine is under way
    bool holds;            // Whether any state is held
    bool entered;          // Whether a lane has just entered a segment
};

template <typename T>
INLINE T least(T x, T y) {
    return x < y ? x : y;
}

INLINE Block* blocks(const Arguments& a) { return (Block*)a.work; }

INLINE vec* constants(const Arguments& a, int64 b) {
    return (vec*)(blocks(a) + a.blocks) + (a.uniform ? 0 : b * CONSTANTS);
}

OUTLINE void update_constants(const Arguments& a, int64 b) {
    prepare(a.parameters + b * PARAMETERS, constants(a, b));
}

INLINE vec* state(const Arguments& a, int64 b, int s = 0) {
    return s || ROUNDED ? blocks(a)[b].stage[s] : (vec*)a.state + b * STATES;
}

INLINE void set_state(const Arguments& a, int64 b, int i, int lane, double value) {
    a.state[b * STATES + i][lane] = value, state(a, b)[i][lane] = value;
}

// The extracellular concentrations that are set or that diffuse, at one state of a block.
class Concentrations {
    vec values[some(SUBSTANCES)][2 + STATES];

public:
    Concentrations(const Arguments& a, int64 b, const vec* x, vec t) {
        concentrations(x, constants(a, b), blocks(a)[b].input, t, values[0]);
    }
    vec level(int k) const { return values[k][0]; }
    vec volume(int k) const { return values[k][1]; }
    vec gain(int k) const { return values[k][2 + CARRIER[k]]; }

    vec change(int k, const vec* slope) const {
        vec sum = {};
        for (int i = 0; i < STATES; i++) sum += values[k][2 + i] * slope[i];
        return sum;
    }
};

// A state is held itself, or it carries a concentration that is.
constexpr real HELD = 1, CARRIES = 2;

OUTLINE void hold_slopes(const Arguments& a, int64 b, const vec* x, const vec& t, vec* slope) {
    const vec* held = a.held + b * STATES;
    for (int i = 0; i < STATES; i++) slope[i] = select(held[i] == HELD, vec{}, slope[i]);
    for (int k = 0; k < SUBSTANCES; k++) {
        const mask carries = held[CARRIER[k]] == CARRIES;
        if (!any(carries)) continue;
        const Concentrations now(a, b, x, t);
        slope[CARRIER[k]] -= select(carries, now.change(k, slope) / now.gain(k), vec{});
    }
}

INLINE int64 lanes_of(const Arguments& a, int64 b) {
    const int64 left = a.regions - b * WIDTH;
    return a.side_by_side ? a.runs : left < WIDTH ? left : WIDTH;
}

INLINE int64 run_of(const Arguments& a, int lane) {
    return !a.side_by_side ? 0 : lane < a.runs ? lane : a.runs - 1;
}

INLINE int64 region_of(const Arguments& a, int64 b, int lane) {
    return a.side_by_side ? b : b * WIDTH + lane < a.regions ? b * WIDTH + lane : a.regions - 1;
}

// The first region of a block, or for the block after the last their number.
INLINE int64 first_region(const Arguments& a, int64 b) {
    return a.side_by_side ? b : least(b * WIDTH, a.regions);
}

// Whether the regions of a run need each other's values, and so take the same steps.
INLINE bool coupled(const Arguments& a) {
    return a.sent || OBSERVABLES || SHARES;
}

// Blocks that go through the stages together: all if they are coupled, and otherwise one.
// Each run has its own clock, and so has each uncoupled region, so that neither depends on what
// shares its vector. The last clock also serves the lanes beyond it.
struct Team {
    int64 first, end;
    Clock* clocks;
    int count;

    Team(const Arguments& a, int64 first)
        : first(first),
          end(coupled(a) ? a.blocks : first + 1),
          clocks(a.clocks + first * WIDTH),
          count(coupled(a) && !a.side_by_side ? 1 : lanes_of(a, first)) {}

    int end_lane(int c) const { return c + 1 < count ? c + 1 : WIDTH; }

    bool holds(const mask& lanes, int c) const { return count == 1 ? any(lanes) : lanes[c]; }
};

#define EACH_BLOCK(b, team) for (int64 b = (team).first; b < (team).end; b++)
#define EACH_LANE(lane, team, c) for (int lane = c; lane < (team).end_lane(c); lane++)

// Call `work(b)` for the blocks from `first` to `end`, of which none depends on another.
template <typename Work>
INLINE void each_block(const Arguments& a, int64 first, int64 end, const Work& work) {
    share(a, first, end, WORK(int64 first, int64 end) {
        for (int64 b = first; b < end; b++) work(b);
    });
}

// One attempt of a team. A lane whose clock waits for the others has a length of zero.
struct Step {
    int64 tick;  // At which all clocks last met
    int64 span;  // The ticks until they meet again
    wide from;   // In ticks since `tick`
    wide length;
    wide width;  // The power of two of which the step is all or a part

    wide ticks(double node) const { return (double)tick + (from + node * length); }
    vec time(const Arguments& a, double node) const { return NARROWED(ticks(node) * a.dt); }
    vec part(double node) const { return NARROWED((from + node * length) / (double)span); }
    mask active() const { return NARROWED(length) > 0.0; }
};
