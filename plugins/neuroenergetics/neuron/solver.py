"""The NMODL that all mechanisms share: a cell's own solver, and the sending of its spikes.

NEURON's methods for a fixed step are of first order, and it looks for spikes only between steps.
So after each of its steps a cell catches up, in as many steps of its own as its equations need.
"""

VARIABLES = """\
refractory : 1 or 0
own_time : ms. How far the cell has come
own_step : ms. The length of the step that it tries next
last_spike : ms
next_draw : ms. When the noise is drawn anew
unsent : Spikes that NEURON has not heard of yet
just_fired : 1 if the reset has left the cell above its threshold, until NEURON's next step
present[{states}] : The states, in the order above
at_outset[{states}] : The same, before the step that is being tried
magnitude[{states}] : The largest that each has been, up to 1
slope_of[{states}]
slope_sum[{states}]
error_sum[{states}]"""

PROCEDURES = """\
: What follows is the same for every model.

VERBATIM
#undef exp /* NEURON's own complains of an overflow, even in a step that is taken back. */
ENDVERBATIM

BEFORE STEP { catch_up() }

NET_RECEIVE(weight) {
    : The flag is 0 for an input, 1 for the timer, and 2 for spikes within the last step.
    if (is_variable_step()) { catch_up() }
    if (flag == 0) { take_input(weight) }
    sample_stepwise()
    handle_events()
    while (unsent > 0) {
        net_event(t)
        unsent = unsent - 1
    }
    : The variable step knows nothing of the cell, and might leave it alone for long.
    if (flag == 1) { net_send(either(is_variable_step(), 0.025, 1), 1) }
    WATCH (unsent > 0.5) 2
}

FUNCTION is_variable_step() {
    VERBATIM
    _lis_variable_step = cvode_active_;
    ENDVERBATIM
}

PROCEDURE start_solver() {
    own_time = t
    own_step = 0.1
    last_spike = t - 1e7
    next_draw = t
    unsent = 0
    just_fired = 0
    FROM nth = 0 TO LAST { magnitude[nth] = 0 }
    sample_stepwise()
}

: The time that remains is counted down, since an upswing takes steps too short to add to a clock.
PROCEDURE catch_up() {
    LOCAL remains, trial, excess, attempts
    if (!is_variable_step() && t != own_time) { own_time = t - dt }
    remains = t - own_time
    if (remains > 1e-9) {
        just_fired = 0
        sample_stepwise()
        handle_events()
    }
    attempts = 0
    while (remains > 0) {
        if (next_draw < own_time + 1e-9) { draw_noise() }
        trial = lesser(own_step, remains)
        if (next_draw < own_time + trial - 1e-9) { trial = next_draw - own_time }
        excess = try_step(trial)
        if (excess <= 1 && (trial < 1e-7 || !has_event())) {
            remains = remains - trial
            own_time = t - remains
            if (trial == own_step) { own_step = lesser(trial*step_factor(excess), 0.1) }
            handle_events()
            require_positive()
        } else {
            own_step = trial*either(excess <= 1, 0.5, step_factor(excess))
            own_time = t - remains
            FROM nth = 0 TO LAST { present[nth] = at_outset[nth] }
            load_states()
        }
        attempts = attempts + 1
        if (attempts > 1e6) {
            own_time = t
            own_step = 0.1
            VERBATIM
            hoc_execerror("A state of a cell is no longer finite, or changes too fast to follow.",
                "Check its values, and whether a concentration has run out.");
            ENDVERBATIM
        }
    }
}

: Bogacki and Shampine's method. Returns its error, as a multiple of what is allowed.
FUNCTION try_step(trial) {
    LOCAL outset, allowed
    outset = own_time
    store_states()
    find_slopes()
    FROM nth = 0 TO LAST {
        at_outset[nth] = present[nth]
        slope_sum[nth] = 2*slope_of[nth]
        error_sum[nth] = -5*slope_of[nth]
        present[nth] = at_outset[nth] + 0.5*trial*slope_of[nth]
    }
    take_stage(outset + 0.5*trial, 3, 6)
    FROM nth = 0 TO LAST { present[nth] = at_outset[nth] + 0.75*trial*slope_of[nth] }
    take_stage(outset + 0.75*trial, 4, 8)
    FROM nth = 0 TO LAST { present[nth] = at_outset[nth] + trial/9*slope_sum[nth] }
    take_stage(outset + trial, 0, -9)
    try_step = 0
    FROM nth = 0 TO LAST {
        magnitude[nth] = greater(lesser(fabs(at_outset[nth]), 1), magnitude[nth])
        allowed = 1e-6*greater(magnitude[nth], fabs(at_outset[nth])) + 1e-12
        try_step = try_step + fabs(trial/72*error_sum[nth])/allowed
    }
}

PROCEDURE take_stage(moment, in_slope, in_error) {
    own_time = moment
    load_states()
    find_slopes()
    FROM nth = 0 TO LAST {
        slope_sum[nth] = slope_sum[nth] + in_slope*slope_of[nth]
        error_sum[nth] = error_sum[nth] + in_error*slope_of[nth]
    }
}

FUNCTION step_factor(excess) { step_factor = lesser(greater(0.9*pow(excess, -1/3), 0.2), 5) }

FUNCTION has_event() {
    has_event = is_refractory() != refractory || (!refractory && !just_fired && is_above())
}

PROCEDURE handle_events() {
    refractory = is_refractory()
    if (refractory || !is_above()) {
        just_fired = 0
    } else if (!just_fired) {
        unsent = unsent + 1
        last_spike = own_time
        refractory = 1
        apply_reset()
        sample_stepwise()
        refractory = is_refractory()
        just_fired = !refractory && is_above()
    }
}"""
