// What Python hands to a kernel. library.py reads the fields of `Arguments` from this file.
//
// A block is one vector for each quantity. It holds WIDTH regions of one run, or, if runs go
// side by side, one region of WIDTH runs. Time is counted in ticks of `dt`. Samples, delays and
// noise lie on the grid of ticks, whatever the length of the steps.
#pragma once
#include "clock.h"
#include "simd.h"

// `at` is the source. With a delay, it is the distance in the history from the present of region 0.
struct __attribute__((packed)) Edge { real weight; int32 at; };

struct Arguments {
    int64 regions;
    int64 blocks;
    int64 side_by_side;
    vec* work;              // blocks times work_vectors(), zero at first

    int64 threads;          // These three are for crew.h
    int64 chunks;
    int64* crew;

    double dt;
    double of_change;       // The error that a step may make, as a share of the change in a state
    double of_size;         // ... plus this share of its size
    int64 adaptive;         // If not, an error beyond that only leads to a test of stability
    int64 longest;          // The most ticks in a step. All clocks meet at its multiples.
    int64 budget;           // After so many attempts of a block, Python gets a turn
    Clock* clocks;          // [block][lane]

    wide* state;            // [block][state]
    vec* last_spike;        // [block]: its time while the cell is refractory, else -inf
    vec* parameters;        // [block][parameter]
    int64 uniform;          // Whether all blocks have the same parameters at all times

    // A protocol, as segments between its edges; see drive.h
    int64 driven;           // How many parameters it changes
    int64* driven_index;    // [driven]
    int64 waves;            // How many sines it adds to them
    int64* wave_index;      // [wave]: to which of the driven
    int64 forced;           // How many states it sets or holds
    int64* forced_index;    // [forced]: the states count first, then the substances
    int64 segments;
    int64 columns;          // 1 if the regions are all alike
    double* edges;          // [run][segment + 1]: the tick of its onset; null without a protocol
    double* course;         // [run][segment][column][term]
    wide* terms;            // [block][track][term]: those of the present segment
    vec* held;              // [block][state]: see `HELD`; null if none ever is

    // Its closed loops; see loops.h
    int64 loop_segments;
    int64 loop_columns;
    double* loop_edges;     // [loop][run][segment + 1]: the ticks from the trigger to its onset
    double* loop_course;    // [loop][run][segment][column][term]
    wide* loops;            // [block][loop]: a `Loop` of drive.h
    vec* levels;            // The numbers in the conditions
    double* triggers;       // [trigger][run, tick, region, loop]
    int64* trigger_count;

    // A tissue; see tissue.h
    int64 faces;
    int64* neighbours;      // [face][2]
    double* weights;        // [face]: one over the square of the spacing
    double* exposure;       // [cell]: the like, summed over its faces to the bath
    double* diffusion;      // [substance]
    double* bath;           // [substance]: NaN if the edges are closed
    double* fields;         // [substance][5][cell]: room for a `Field`

    int64* noisy;           // [state]: whether it gets additive noise
    vec* sigma;             // [block][state]
    wide_bits* keys;        // [block][the model's noises, then the states]
    int64 one_seed;         // Whether runs side by side have one noise, and the keys of a lone run

    vec* gain;              // [block][weighted, neighbours]: what multiplies each sum
    int64 rows;             // One for each region, then padding that ends in zeros
    real* sent;             // [row]
    real* sums;             // [weighted, neighbours][row]
    int32* instant_starts;  // [region + 1]: where its edges begin; null if there are no such edges
    Edge* instant_edges;
    int32* near_starts;     // Edges with a delay of less than AHEAD ticks
    Edge* near_edges;
    int32* far_starts;      // The others
    Edge* far_edges;
    real* history;          // [source][region + 1][pitch][run]: what was sent; null without delays
    int64 slots;            // The length of a ring. Its last round lies before it, so no read wraps.
    int64 pitch;
    int64 shortest_delay;
    vec* arrivals;          // [weighted, neighbours][source][AHEAD far, then near][block]

    int64 first_step;
    int64 stride;           // Ticks from one sample to the next
    int64 runs;
    int64 samples;
    int64 recorded;
    int64* recorded_index;  // [recorded]: which outputs
    double* records;        // [recorded][run][sample][region]
    double* summaries;      // [observable][run][sample]; null if none is wanted

    vec* thinned;           // [block][recorded]: a `Thinned` of records.h; null without thinning

    // Means over time, by the trapezoidal rule
    wide* open_sums;        // [block][averaged outputs, then observables]: since the last sample
    wide* open_drive;       // [block]: the sum of what drives BOLD, since the last slow step
    int64 slow_stride;      // Ticks to a slow step
    double* mean_drive;     // [row][run][region]: a row for each slow step that has ended
    int64* counts;          // Ticks since the last sample, and slow step; rows of mean_drive

    vec* watched;           // [block]: 1 in the lanes of runs that have not failed
    double* failures;       // [run][tick, check, region, value]; the tick is -1 at first
};
