"""The names that a variable of a mechanism cannot have."""

import re

_WORDS = {
    "NMODL": """v t dt area diam celsius celcius flag after_cvode at_time atan2 b_flux f_flux
        boundary cnexp cvode_t cvode_t_v deflate derivimplicit derivs erf error euler expfit exprand
        factorial first_time fabs fmod force gauss harmonic hyperbol invert legendre model newton
        normrand perpulse perstep poisrand poisson pow printf prterr pulse ramp revhyperbol
        revsawtooth revsigmoid romberg runge sawtooth schedule scop_random set_seed setseed sigmoid
        simeq sparse spline squarewave state_discontinuity step stepforce threshold acos asin atan
        net_event net_move net_send DEL2""",
    "its C++": """Datum DoubScal DoubVec Memb_list Member_func Node NrnThread Object Point_process
        Prop Symbol VoidFunc add_nrn_has_net_event create_point_process cvode_active_ data
        data_array destroy_point_process dptr_field fpfield get get_loc_point_process getarg gind
        has_loc_point index initmodel ivoc_help literal_value loc_point_process mechtype modelname
        need_memb neuron node node_voltage_storage ob pnt_receive pnt_receive_size pval
        point_register_mech prop_ion register_nmodl_text_and_filename size size_t std terminal j y
        auto bitand bitor bool case char class compl const default defined delete do double extern
        float int long new nullptr register short signed static static_cast switch template this
        void xor and_eq not_eq or_eq xor_eq""",
    "a point process": "baseattr get_loc get_segment has_loc hname hocobjptr loc same",
    "our solver": """apply_reset at_outset catch_up draw_noise draws either error_sum exp_less_one
        find_slopes greater handle_events has_event is_above is_refractory is_variable_step
        just_fired last_spike lesser load_states magnitude next_draw noise_step nth own_step
        own_time present refractory require_positive sample_stepwise slope_of slope_sum
        start_solver step_factor store_states subexpressions take_input take_stage try_step unsent
        weight""",
}
_RESERVED = re.compile(
    "|".join(" ".join(_WORDS.values()).split())
    + r"|[A-Z]{2}[A-Z_]*|(nrn_|nrnran|hoc_|Hoc|random_)\w*|\w+_(start|columnindex)"
)


def is_reserved(name: str) -> bool:
    """Whether NMODL, the C++ that it becomes or the mechanism itself has a use for the name."""
    return bool(_RESERVED.fullmatch(name))
