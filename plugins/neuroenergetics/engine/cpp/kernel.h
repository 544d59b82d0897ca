// The integrator, the same for all models. Follows the model's own code, which codegen.py writes.
//
// All clocks meet at each sample, and at each tick unless steps may be longer. In between, each
// clock halves and doubles its steps to keep their error within the tolerance. Steps end on
// multiples of their length, so they do not depend on where a run is cut into pieces.
#pragma once
#include "leap.h"
#include "noise.h"
#include "records.h"
#include "tissue.h"

// The shortest step, in ticks. No step is short enough for a jump in the equations.
constexpr double SHORTEST = SWITCHES ? FINE : 0x1p-20;
// With more steps in a tick, a run would never end.
constexpr double MOST_ATTEMPTS = 0x1p14;

class Stepper {
    const Arguments a;
    bool noisy = NOISES > 0, adjusts;
    bool slope_known = false;  // Whether the last stage of a step was the first of the next
    bool failed = false;
    int64 tick, received = 0, attempts = 0;

public:
    Stepper(const Arguments& arguments, int64 first) : a(arguments), tick(first) {
        for (int i = 0; i < STATES; i++) noisy |= a.noisy[i];
        adjusts = noisy || SPIKING;
        for (int64 b = 0; ROUNDED && b < a.blocks; b++)
            for (int i = 0; i < STATES; i++) state(a, b)[i] = NARROWED(a.state[b * STATES + i]);
        for (int64 b = 0; b < (a.uniform ? 1 : a.blocks); b++) update_constants(a, b);
        for (int64 b = 0; b < a.blocks; b++) blocks(a)[b].regular_until = 0;
        for (int64 b = 0; b < a.blocks * WIDTH; b++) a.clocks[b].segment = 0;
        renew_stepwise();
    }

    // Go on for at most `count` ticks, or with none just sample the present. Returns the tick
    // that was reached. Stops once all runs have failed.
    int64 advance(int64 count) {
        const int64 end = tick + count;
        int64 to_sample = (a.stride - (tick - a.first_step) % a.stride) % a.stride;
        if (a.history) receive(a, tick, 0, received++, 1);
        for (bool first = true; first || (tick < end && attempts < a.budget); first = false) {
            meet(first);
            if (LOOPS && first) sense_start(a);
            const vec t = all(tick * a.dt);
            if (BOLD_OUTPUT >= 0 && a.counts[1] % a.slow_stride == 0) close_drive(a, t);
            if (to_sample == 0) sample(a, tick, t), to_sample = a.stride;
            if (count == 0) return count_last_spikes(a), tick;

            int64 room = least(to_sample, end - tick);
            if (BOLD_OUTPUT >= 0) room = least(room, a.slow_stride - a.counts[1]);
            if (DIFFUSES) {
                room = exchange(a, tick, room), slope_known = false;
                if (!any_goes_on(a)) break;
            }
            const int64 span = advance_teams(room);
            for (int k = 0; DIFFUSES && span > 1 && any_goes_on(a) && k < SUBSTANCES; k++)
                if (INFLOW[k] >= 0) settle(a, k, span);
            tick += span, to_sample -= span, a.counts[0] += span, a.counts[1] += span;
            if (failed && !any_goes_on(a)) break;
        }
        return tick;
    }

    // Before a run. With delays, make it so that the regions have always sent what they send now.
    void begin() {
        for (int64 c = 0; c < a.blocks * WIDTH; c++) a.clocks[c].loop_edge = INF;
        if (LOOPS) resume_loops(a, tick);
        if (!a.history) return;
        if (a.edges) cross_edges(a, Team(a, 0), tick, 1);
        renew_stepwise();
        for (int64 slot = 0; slot < a.slots; slot++) send(a, 0, all(tick * a.dt), slot);
    }

private:
    // Bring the parameters and the inputs of all blocks to the present.
    void meet(bool first) {
        for (int64 b = 0; (first || a.edges) && b < a.blocks; b = Team(a, b).end) {
            const Team team(a, b);
            if (tick >= blocks(a)[b].regular_until) enter_segments(team, 1, first);
            drive(a, team, wide{} + (double)tick);
        }
        renew_stepwise();
        if (!a.sent || slope_known) return;
        send(a, 0, all(tick * a.dt), a.history ? tick % a.slots : -1);
        gather(a, vec{}, false, true);
        renew_stepwise();
    }

    // What is constant over a tick may be sent, or may depend on what is received.
    void renew_stepwise() {
        if (STEPWISE && NOISES) draw_noise(a, tick);
        for (int64 b = 0; STEPWISE && b < a.blocks; b++) {
            Block& block = blocks(a)[b];
            renew(state(a, b), constants(a, b), block.input, all(tick * a.dt), block.xi, all(a.dt),
                  block.input + INPUTS);
        }
    }

    __attribute__((noinline)) void enter_segments(const Team& team, int64 span, bool check) {
        const unsigned crossed = a.edges ? cross_edges(a, team, tick, span) : 0;
        if (!crossed && !check) return;
        for (int c = 0; c < team.count; c++) {
            Clock& clock = team.clocks[c];
            const bool entered = crossed >> c & 1;
            if (check || (entered && a.forced))
                check_state(a, team, c, tick + clock.now, 1), failed = true;
            // The first segment of a call is only the one that was under way.
            if (!entered || clock.segment == 1) continue;
            clock.length = least(clock.length, 1.0), clock.calm_at = tick + clock.now + a.slots;
        }
        slope_known &= !crossed;
    }

    // Take all teams to their next meeting, at most `room` ticks from now. Returns how many it was.
    int64 advance_teams(int64 room) {
        if (a.longest > 1)
            room = least(room, a.longest - tick % a.longest);
        else
            room = a.sent || noisy || STEPWISE ? 1 : least<int64>(room, 4096);
        if (noisy && a.longest == 1) draw_noise(a, tick);
        if (a.history && room > 1) return advance_with_long_delays(room);
        if (a.history) receive(a, tick, 1, received++ % AHEAD, 1);
        if (!THREADED || coupled(a)) return advance_blocks(0, a.blocks, room), room;
        Stepper fresh = *this;
        fresh.attempts = 0;
        share(a, 0, a.blocks, WORK(int64 first, int64 end) {
            Stepper own = fresh;
            own.advance_blocks(first, end, room);
            exclusively(a, WORK() { attempts += own.attempts, failed |= own.failed; });
        });
        return room;
    }

    void advance_blocks(int64 first, int64 end, int64 room) {
        for (int64 b = first; b < end;) {
            const Team team(a, b);
            if (a.longest > 1 && (room > 1 || noisy))
                advance_team(team, room, room, true);
            else
                take_ticks(team, room);
            b = team.end;
        }
    }

    // The quick way, for as long as no clock has a reason to take other steps than ticks.
    void take_ticks(const Team& team, int64 count) {
        const int64 first = tick;
        const wide one = wide{} + 1;
        for (Step step = {tick, 1, wide{}, one, one}; tick < first + count; step.tick = ++tick) {
            const bool regular = tick + 1 <= blocks(a)[team.first].regular_until;
            if (!regular) {
                enter_segments(team, 1, false), advance_team(team, 1, 1, tick == first);
                continue;
            }
            // A fixed step's error is looked at now and then, and more closely after it was large.
            const double since = tick - blocks(a)[team.first].probe_at;
            const bool heeded = a.adaptive || (since >= 0 && (since < 32 || tick % 4 == 0));
            const Verdict verdict = attempt<true>(team, step, one, tick == first, heeded || RESETS);
            if (any(verdict.invalid | verdict.fires | verdict.event) ||
                (heeded && any(verdict.inexact)))
                advance_team(team, 1, 1, false, &verdict);
            else
                sense(a, team, one + (double)tick, ~mask{});
        }
        tick = first;
    }

    // Here the one clock meets itself after each step, so that the history is up to date.
    __attribute__((noinline)) int64 advance_with_long_delays(int64 room) {
        const Team team(a, 0);
        for (bool prepared = true;; prepared = false) {
            double width;
            const double end = planned_end(team, 0, least(room, a.shortest_delay), width);
            const int64 span = end < 1 ? 1 : (int64)end;
            if (span > 1)
                receive_curve(a, tick, span), received = 0;
            else
                receive(a, tick, 1, received++ % AHEAD, 1);
            if (advance_team(team, span, room, prepared)) return span;
        }
    }

    // Where the next step of a clock ends, and the power of two of which it is a part.
    double planned_end(const Team& team, int c, int64 span, double& width) const {
        const Clock& clock = team.clocks[c];
        const double offset = tick % a.longest, edge = next_edge(a, team, c) - tick;
        double stop = least<double>(span, edge);
        // Sums take the value after an edge for half of the step before it, so that one is short.
        if (edge <= span && __builtin_ceil(edge) - 1 > clock.now) stop = __builtin_ceil(edge) - 1;
        width = clock.length;
        const auto onset = [&] {
            return __builtin_floor((offset + clock.now) / width) * width - offset;
        };
        while (noisy && width > 1 && (onset() < clock.now || clock.now + width > stop)) width /= 2;
        return least(onset() + width, stop);
    }

    // Returns false if a step over the whole of a `span` with long delays had to be taken back.
    // The inputs may be `prepared` for the first attempt, or that may have been `made` already.
    __attribute__((noinline)) bool advance_team(const Team& team, int64 span, int64 room,
                                                bool prepared, const Verdict* made = nullptr) {
        Step step = {tick, span};
        wide weight;
        double ends[WIDTH];
        const bool leapt = LEAPS && leap(team, span);
        bool arrived = leapt;
        for (int c = 0; leapt && c < team.count; c++) arrived &= team.clocks[c].now == span;
        prepared &= !leapt;
        for (bool drawn = a.longest == 1; !arrived; prepared = drawn = false, made = nullptr) {
            plan(team, step, weight, ends);
            if (noisy && (!drawn || any(NARROWED(step.width) < 1.0))) refine_noise(a, team, step);
            const Verdict verdict =
                made ? *made : attempt<false>(team, step, weight, prepared, true);
            if (!judge(team, step, ends, verdict, room)) break;
            if (a.history && span > 1) return false;
            enter_segments(team, span, false);
        }
        if (a.history && span > 1) fill_step(a, team, step);
        double& until = blocks(a)[team.first].regular_until = INF;
        double& probe_at = blocks(a)[team.first].probe_at = INF;
        for (int c = 0; c < team.count; c++) {
            Clock& clock = team.clocks[c];
            const bool whole = (clock.length >= 1 && clock.owed == 0.5) || !runs(team, c);
            clock.now = clock.attempts = 0, until = least(until, whole ? next_edge(a, team, c) : 0);
            probe_at = least(probe_at, clock.probe_at);
        }
        return true;
    }

    // Let the cells whose steps are short try to reach the meeting at once. Returns whether any did try.
    bool leap(const Team& team, int64 span) {
        if (span == 1 || noisy || a.waves || coupled(a)) return false;
        Step step = {tick, span};
        for (int c = 0; c < team.count; c++)
            if (runs(team, c) && LEAP_COST * team.clocks[c].length <= span && next_edge(a, team, c) > tick + span)
                step.length[c] = span;
        if (!any(step.active())) return false;
        if (SPIKING) update_refractoriness(a, team, step);
        attempts += LEAP_COST;
        const mask exact = take_leap(a, team, step, adjusts);
        if (!any(exact)) return true;
        wide weight = {};
        double ends[WIDTH];
        for (int c = 0; c < team.count; c++) {
            ends[c] = step.length[c] = exact[c] ? span : 0;
            if (exact[c]) weight[c] = team.clocks[c].owed + 0.5 * span;
        }
        if (a.driven) prepare_stage(a, team, step, 0);
        add_to_sums(a, team, step, weight);
        if (a.driven) prepare_stage(a, team, step, STAGES - 1);
        Verdict verdict = finish_step<false>(a, team.first, team.end, step, true);
        verdict.rough = ~mask{};  // A leap says nothing of how long an explicit step may be.
        judge(team, step, ends, verdict, span);
        return true;
    }

    bool runs(const Team& team, int c) const { return a.watched[team.first][c]; }

    void plan(const Team& team, Step& step, wide& weight, double* ends) {
        for (int c = 0; c < team.count; c++) {
            Clock& clock = team.clocks[c];
            double width = a.longest;
            if (!runs(team, c)) clock.now = step.span;
            ends[c] = clock.now < step.span ? planned_end(team, c, step.span, width) : clock.now;
            const double length = ends[c] - clock.now;
            EACH_LANE(lane, team, c) {
                step.from[lane] = clock.now, step.length[lane] = length, step.width[lane] = width;
                weight[lane] = length ? clock.owed + 0.5 * length : 0;
            }
        }
    }

    template <bool WHOLE>
    __attribute__((always_inline)) Verdict attempt(const Team& team, const Step& step,
                                                   const wide& weight, bool prepared,
                                                   bool watches) {
        attempts += team.end - team.first;
        if (!prepared && !slope_known) prepare_stage(a, team, step, 0);
        add_to_sums(a, team, step, weight);
        if (SPIKING) update_refractoriness(a, team, step);
        if (REPEATS && slope_known) reuse_slope(team, step);
        const bool in_turns = a.instant_starts || (a.driven && (coupled(a) || blocks(a)[team.first].moving));
        for (int s = slope_known, end; s < STAGES; s = end) {
            if (s > 0 && in_turns) prepare_stage(a, team, step, s);
            take_stages(a, team, step, s, end = in_turns ? s + 1 : STAGES, adjusts);
        }
        Verdict verdict = {};
        share(a, team.first, team.end, WORK(int64 first, int64 end) {
            const Verdict own = finish_step<WHOLE>(a, first, end, step, watches);
            if (coupled(a))
                exclusively(a, WORK() { verdict |= own; });
            else
                verdict = own;
        });
        slope_known = REPEATS && a.sent && !a.history && !noisy && !SPIKING && !STEPWISE &&
                      !any(verdict.changed | ~step.active());
        return verdict;
    }

    // Euler's method has a second stage only for its error, and so gets the next step's for
    // nothing.
    void reuse_slope(const Team& team, const Step& step) {
        const vec h = NARROWED(step.length * a.dt);
        each_block(a, team.first, team.end, WORK(int64 b) {
            Block& block = blocks(a)[b];
            UNROLLED for (int i = 0; i < STATES; i++) {
                block.slope[0][i] = block.slope[1][i];
                block.stage[1][i] = state(a, b)[i] + h * block.slope[0][i];
            }
        });
    }

    // Let each clock keep its step or take it back. Returns whether any has yet to reach the meeting.
    bool judge(const Team& team, const Step& step, const double* ends, const Verdict& verdict, int64 room) {
        mask invalid = verdict.invalid, moved = {};
        wide ticks = {};
        bool unfinished = false;
        for (int c = 0; c < team.count; c++) {
            Clock& clock = team.clocks[c];
            const double length = step.length[c];
            if (length == 0) continue;
            const bool wrong = team.holds(verdict.inexact | verdict.invalid, c);
            const bool hides = team.holds(verdict.event, c);
            if (a.adaptive && ((wrong && length > SHORTEST) || (hides && length > FINE))) {
                take_back(a, team, c), slope_known = false;
                while (clock.length >= length) clock.length /= 2;
                clock.owed = -0.5 * length, clock.calm_at = tick + clock.now + a.slots;
                EACH_LANE(lane, team, c) invalid[lane] = 0;
            } else {
                const bool may_grow = room > 1 && (!a.history || tick >= clock.calm_at);
                if (!team.holds(verdict.rough, c) && 2 * length > clock.length)
                    if (clock.length < (may_grow ? a.longest : 1)) clock.length *= 2;
                clock.now = ends[c], clock.owed = 0.5 * length;
                if (LOOPS || DIFFUSES) EACH_LANE(lane, team, c)
                    moved[lane] = -1, ticks[lane] = tick + __builtin_ceil(clock.now);
            }
            clock.attempts = team.holds(verdict.fires, c) ? 0 : clock.attempts + 1;
            unfinished |= clock.now < step.span;
        }
        if (DIFFUSES) add_to_integrals(a, team, step, moved);
        sense(a, team, ticks, moved);
        if (SPIKING && any(verdict.fires)) invalid |= fire(a, team, step), sense(a, team, ticks, moved);
        for (int c = 0; c < team.count; c++) check(team, step, c, invalid, verdict.inexact);
        return unfinished;
    }

    void check(const Team& team, const Step& step, int c, const mask& invalid, const mask& inexact) {
        const Clock& clock = team.clocks[c];
        if (team.holds(invalid, c))
            check_state(a, team, c, tick + clock.now, STAGES);
        else if (clock.attempts > MOST_ATTEMPTS * (1 + clock.now))
            fail(a, tick + 1, TOO_STIFF, team.first, c, 1 / (clock.length * a.dt)), stop(a, team, c);
        else if (team.holds(inexact, c) && clock.owed > 0)
            check_stability(a, team, step, c, adjusts), slope_known = false;
        failed |= !runs(team, c);
    }
};

extern "C" {
int64 width() { return WIDTH; }
int64 pack() { return PACK; }
int64 work_vectors() { return sizeof(Block) / sizeof(vec) + CONSTANTS; }
void begin(const Arguments* a, int64 tick) { Stepper(*a, tick).begin(); }
int64 advance(const Arguments* a, int64 tick, int64 count) { return Stepper(*a, tick).advance(count); }
}
