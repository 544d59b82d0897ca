"""Patches the C++ that NESTML writes, for what its language cannot say."""

import re

# NESTML has no way to raise an error, so our sources print one, and here the print becomes a throw.
_PRINTED_ERROR = re.compile(r'std::cout << "error: (.*) << std::endl;')
_THROWN_ERROR = (
    r'{ std::ostringstream message; message << get_name() << " cell " << get_node_id() << ": \1; '
    r"throw nest::KernelException(message.str()); }"
)
_GETTERS_OF_NODES = re.compile(r"\bget_(shift|local_device_id|tmp_nc_index)\b")
_SET_STATUS = re.compile(r"::set_status\(const DictionaryDatum& ?__d\)\s*\{")
_INTERNALS = re.compile(r"(?s)::get_status\(.*?// internals(.*?)// initial values")
_READ_ONLY = """recordables archiver_length available capacity element_type elementsize global_id
    instantiations local model model_id node_uses_wfr post_trace receptor_types t_spike thread
    thread_local_id type_id vp continuous_inputs"""
_PASS_OVER = """
  if ( {given} )
    for ( const char* key : {{ {keys} }} )
      if ( __d.known( key ) ) __d.mark_as_accessed( key );"""
_SPIKE_RECEPTORS = re.compile(r"::handles_test_event\(nest::SpikeEvent&, \w+ receptor_type\)\s*\{")
_ARRIVAL_FLAGS = re.compile(
    r"get_spike_input_received_grid_sum_\(\)\[i\] = [^;]*;|B_\.spike_input_received_[.\[][^;]*;"
)
_IN_SECONDS = re.compile(r"\(0\.001 \* (B_\.spike_inputs_grid_sum_\[[^]]*\])\) \* \(1000\.0?\)")
_STEP_LOOP = re.compile(
    r"(?s)for \( long lag = from.*?record_data\(origin\.get_steps\(\) \+ lag\);"
)
_ARRIVED = re.compile(r"(B_\.spike_inputs_grid_sum_|get_spike_inputs_grid_sum_\(\))\[")
_MAKE_CURRENTS = "B_.continuous_inputs_.resize(NUM_CONTINUOUS_INPUT_PORTS);"
_ADD_CURRENT = "B_.continuous_inputs_[e.get_rport()].add_value("
_READ_CURRENTS = "get_continuous_inputs_grid_sum_()[i] = get_continuous_inputs_()[i]"

POOL = 2
"""The receptor at which a cell hears its pool."""


def patched(code: str) -> str:
    """A generated source or header, as it is compiled."""
    code = _PRINTED_ERROR.sub(_THROWN_ERROR, code)
    code = code.replace("= gsl_odeiv_evolve_apply(", "= evolve_without_overflow(")
    code = _GETTERS_OF_NODES.sub(r"get_own_\1", code)  # A variable's would override NEST's.
    if f" POOL = {POOL}," in code:
        # NESTML has no way to add a port and keep ordinary synapses at the default receptor.
        ports = f"if ( receptor_type == 0 or receptor_type == {POOL} ) return receptor_type != 0;"
        code = _SPIKE_RECEPTORS.sub(rf"\g<0>\n  {ports}", code)
    if "::update(" in code and "received_grid_sum_[" not in code:
        # Only onReceive reads these buffers, which double the cost of taking in spikes.
        code = _ARRIVAL_FLAGS.sub("", code)
    code = _STEP_LOOP.sub(_tightened, code)
    if all(part in code for part in (_MAKE_CURRENTS, _ADD_CURRENT, _READ_CURRENTS)):
        # A large network waits on memory, so a cell has no buffer of currents until one arrives.
        code = code.replace(_MAKE_CURRENTS, "")
        code = code.replace(_ADD_CURRENT, f"{_MAKE_CURRENTS} {_ADD_CURRENT}")
        code = code.replace(_READ_CURRENTS, f"if (B_.continuous_inputs_.size()) {_READ_CURRENTS}")
    if (internals := _INTERNALS.search(code)) and (start := _SET_STATUS.search(code)):
        # NESTML stores values before it checks them, so a refused one would stay.
        first = "\n  const Parameters_ __P = P_; const State_ __S = S_;"
        rest = code[start.end() :].replace(
            'throw nest::BadProperty("The constraint',
            'P_ = __P; S_ = __S; throw nest::BadProperty("The constraint',
        )
        if "typedef Dictionary DictionaryDatum" in code:  # NEST 3.10 and later
            first += _passing_over(re.findall(r"_names::_(\w+)", internals[1]))
        code = code[: start.end()] + first + rest
    return code


def _tightened(found: re.Match[str]) -> str:
    """The loop over the steps of a neuron of ours, with its state in local variables."""
    loop = found[0]
    if "S_.background_wait" not in loop or re.search("gsl_odeiv|on_receive", loop):
        return loop  # It may call functions that read the state.
    loop = _ARRIVED.sub("__arrived[", _IN_SECONDS.sub(r"\1", loop))
    loop = re.sub(r"\bS_\.", "__S.", loop).replace("B_.logger_.", "S_ = __S; B_.logger_.")
    return (
        "State_ __S = S_; double __arrived[NUM_SPIKE_RECEPTORS];\n"
        f"const long __first = origin.get_steps();\n{loop.replace('origin.get_steps()', '__first')}"
    ).replace("[origin, lag]", "[__first, lag]")


def _passing_over(internals: list[str]) -> str:
    """C++ that lets a whole status be set, as PyNN does. One read-only key is still an error."""
    named = [name for name in internals if not name.startswith("__")]
    groups = [(["recordables"], [*_READ_ONLY.split(), *internals]), (named, internals)]
    return "".join(
        _PASS_OVER.format(
            given=" and ".join(f'__d.known( "{key}" )' for key in signs),
            keys=", ".join(f'"{key}"' for key in keys),
        )
        for signs, keys in groups
        if signs
    )
