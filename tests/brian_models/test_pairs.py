"""Models, targets, precisions, synapses and ways to give a value: every pair of them is met.

A case gives seven parameters their values, each in another way. Its spikes are those that LSODA
finds for equations typed from the papers, or else the case is refused by name.
"""

from dataclasses import dataclass, field
from itertools import combinations, product
from types import SimpleNamespace

import brian2
import networkx as nx
import numpy as np
import pytest
from brian2 import (
    Network,
    SpikeGeneratorGroup,
    SpikeMonitor,
    Synapses,
    TimedArray,
    mmolar,
    ms,
    mV,
    nS,
    pA,
    pF,
    um,
)
from brian2.codegen.runtime.cython_rt import CythonCodeObject
from scipy.integrate import solve_ivp
from scipy.special import expit

import neuroenergetics as ne
from brian_models import ELIF, KDQIF, BufferedNeuron, IonExchange, MAdExp, Model, OxygenNeuron
from brian_models.definition import traits, units
from tests.brian_models.typed_ion_neurons import buffered_slopes, oxygen_slopes

pytestmark = pytest.mark.filterwarnings("ignore:overflow encountered in cast")  # Brian2's, of 1e50.

DT, DURATION, ARRIVAL = 0.05, 20, 1.05  # In ms. A spike at 1 ms arrives at the end of that step.
TOLERANCE = 1.5 * DT
WAYS = ("array", "string", "expression", "trace", "namespace", "protocol", "last moment")
SYNAPSES = ("delta", "psc_exp", "psc_alpha", "cond_exp", "cond_alpha")


def energy(p, V, epsilon):
    """The leak potential, and the net production of energy."""
    E_L = p.E_0 + (p.E_u - p.E_0) * (1 - epsilon / p.epsilon_0)
    return E_L, (1 - epsilon / (p.alpha * p.epsilon_0)) ** 3 - (V - p.E_f) / (p.E_d - p.E_f)


def elif_slopes(p, I, V, epsilon):
    E_L, net = energy(p, V, epsilon)
    return [(p.g_L * (E_L - V) + p.I_e + I) / p.C_m, net / p.tau_e]


def madexp_slopes(p, I, V, epsilon, w):
    E_L, net = energy(p, V, epsilon)
    upswing = p.Delta_T * np.exp(min((V - p.V_th) / p.Delta_T, 20)) * (epsilon - p.epsilon_c)
    potassium = p.I_KATP * p.epsilon_c / (p.epsilon_c + 2 * epsilon)
    return [
        (p.g_L * (E_L - V + upswing / p.epsilon_0) - w + p.I_e + I) / p.C_m,
        (net - w / p.gamma) / p.tau_e,
        (p.a * (V - E_L) - w + potassium) / p.tau_w,
    ]


def ion_slopes(p, I, V, n, k, g):
    K_o = 4.8 - 3 * k + g
    gate = p.g_Na * expit((V + 24) / 12) * (1.1 - expit(8 * (n - 0.4)))
    sodium = (0.02 + gate) * (V - 26.64 * np.log((138 + 3 * k) / (16 - k)))
    potassium = (0.12 + p.g_K * n) * (V - 26.64 * np.log(K_o / (130 + k)))
    pump = p.rho * expit((16 - k - 21) / 2) * expit(K_o - 5.5)
    total = sodium + potassium + p.g_Cl * (V + 26.64 * np.log(112 / 5)) + pump
    ions = [-0.04 / 2160 * (potassium - 2 * pump), 0.001 * (p.K_bath - K_o)]
    return [(p.I_e + I - total) / p.C_m, (expit((V + 19) / 18) - n) / p.tau_n, *ions]


def qif_slopes(p, _, V, C):
    drive = p.eta_bar + p.Delta * QUANTILE + p.I
    slopes = [V**2 - p.alpha * p.C_max / C * V + drive, (p.C_max - C) / p.tau]
    return np.divide(slopes, p.time_unit)


@dataclass
class Cell:
    model: Model
    values: dict
    """What seven of its parameters are to be."""
    start: dict
    slopes: object
    cut: object
    reset: object
    weights: dict = field(default_factory=lambda: {"delta": 6, "psc": 150, "cond": 3})


QUANTILE = KDQIF(eta_bar=0, Delta=1).excitabilities(2)[1]
SYNAPTIC = {"tau_syn_ex": 2 * ms, "tau_syn_in": 1 * ms}
MEMBRANE = {"C_m": 70 * pF, "g_L": 14 * nS, "I_e": 250 * pA, "V_reset": -65 * mV}
FAST = {"tau_e": 200 * ms, "delta": 0.01, "I_e": 200 * pA, **SYNAPTIC}
CELLS = {
    "eLIF": Cell(
        ELIF(**FAST),
        MEMBRANE | {"t_ref": 1 * ms, "E_0": -61 * mV, "V_th": -53 * mV},
        {"V_m": -65 * mV, "epsilon": 0.5},
        elif_slopes,
        lambda p: p.V_th,
        lambda p, V, epsilon: [p.V_reset, epsilon - p.delta],
    ),
    "mAdExp": Cell(
        MAdExp(**FAST, t_ref=0.5 * ms, V_th=-58 * mV),
        MEMBRANE | {"b": 30 * pA, "Delta_T": 2 * mV, "a": 100 * nS},
        {"V_m": -65 * mV, "epsilon": 0.5, "w": 0 * pA},
        madexp_slopes,
        lambda p: p.V_th + 12 * p.Delta_T,
        lambda p, V, epsilon, w: [p.V_reset, epsilon - p.delta, w + p.b],
    ),
    "ion": Cell(
        IonExchange(**SYNAPTIC),
        {"C_m": 1.5 * pF, "g_Na": 44 * nS, "g_K": 24 * nS, "g_Cl": 8 * nS}
        | {"rho": 150 * pA, "tau_n": 1 * ms, "I_e": 10 * pA},
        {"V_m": -70 * mV, "n": 0.05, "dK_i": -0.6 * mmolar, "K_g": 9 * mmolar},
        ion_slopes,
        lambda p: p.V_th,
        None,
        {"delta": 20, "psc": 50, "cond": 1},
    ),
    "QIF": Cell(
        KDQIF(atp="own", K=0, eta_bar=20, alpha=3, tau=2, epsilon=0.1, time_unit=5 * ms),
        {"eta_bar": 24, "Delta": 5, "I": 3, "alpha": 2, "C_max": 3.0, "tau": 0.3, "epsilon": 3.0},
        {"V": -1, "C": 0.5},
        qif_slopes,
        lambda p: 1e4,
        lambda p, V, C: [-V, C * np.exp(-p.epsilon / p.C_max)],
        {"delta": 3},
    ),
    "own": Cell(
        Model.from_equations(
            "dv/dt = (g_L*(E_L - v) + gain*I_e)/C_m : volt",
            threshold="v > V_th",
            reset="v = V_reset",
            **{"C_m": 200 * pF, "g_L": 9 * nS, "I_e": 200 * pA, "V_reset": -60 * mV},
            **{"E_L": -65 * mV, "V_th": -52 * mV, "gain": 1.0, **SYNAPTIC},
        ),
        MEMBRANE | {"C_m": 100 * pF, "E_L": -62 * mV, "V_th": -50 * mV, "gain": 1.2},
        {"v": -65 * mV},
        lambda p, I, v: [(p.g_L * (p.E_L - v) + p.gain * (p.I_e + I)) / p.C_m],
        lambda p: p.V_th,
        lambda p, v: [p.V_reset],
    ),
    "oxygen": Cell(
        OxygenNeuron(I_e=50 * pA),
        {"C_m": 8 * pF, "g_Na": 300 * nS, "g_K": 100 * nS, "g_KL": 0.6 * nS}
        | {"g_Cl": 1 * nS, "g_NaL": 0.3 * nS, "I_e": 70 * pA},
        OxygenNeuron().rest(),
        oxygen_slopes,
        lambda p: p.V_th,
        None,
        {"delta": 10, "psc": 50, "cond": 1},
    ),
    "buffered": Cell(
        BufferedNeuron(I_e=50 * pA),
        {"C_m": 12 * pF, "g_Na": 1200 * nS, "g_K": 280 * nS, "g_KL": 1 * nS}
        | {"pump": 3.0, "phi": 4 / ms, "I_e": 100 * pA},
        BufferedNeuron().rest(),
        buffered_slopes,
        lambda p: p.V_th,
        None,
        {"delta": 10, "psc": 50, "cond": 1},
    ),
}
TARGETS = ("numpy", "cython", "numpy", "cpp_standalone", "numpy")
# A Latin square, in which the QIF cells get one synapse that they have in each kind of target.
CASES = [
    (name, synapses, TARGETS[(row + column) % 5], ("float64", "float32")[(row + column // 2) % 2])
    for (row, name), (column, synapses) in product(enumerate(CELLS), enumerate(SYNAPSES))
] + [("QIF", "delta", "numpy", "float64"), ("QIF", "delta", "cython", "float32")]
CASES += [("buffered", "cond_exp", "cpp_standalone", "float64")]


def exact(name, synapses, values):
    """The times of the spikes in ms, until a little after the end."""
    cell = CELLS[name]
    p = SimpleNamespace(**{"t_ref": 0} | traits.numbers(traits.with_synapses(cell.model, synapses)))
    vars(p).update({key: units.to_number(value) for key, value in values.items()})
    kind, _, shape = synapses.partition("_")

    def current(t, V):
        if t <= ARRIVAL or not shape:
            return 0
        x = (t - ARRIVAL) / np.array([p.tau_syn_ex, p.tau_syn_in])
        ex, inh = cell.weights[kind] * (np.exp(-x) if shape == "exp" else x * np.exp(1 - x))
        return ex - inh / 2 if kind == "psc" else ex * (p.E_ex - V) + inh / 2 * (p.E_in - V)

    def slopes(t, y):
        dV, *rest = cell.slopes(p, current(t, y[0]), *y)
        return [dV * (begin >= held_until), *rest]

    def spike(t, y):
        return y[0] - cell.cut(p)

    spike.terminal, spike.direction = bool(cell.reset), 1
    begin, held_until, spikes = 0, 0, []
    y = [float(units.to_number(value)) for value in cell.start.values()]
    while begin < DURATION + 1:
        end = min(t for t in (ARRIVAL, held_until, DURATION + 1) if t > begin)
        piece = solve_ivp(slopes, (begin, end), y, "LSODA", events=spike, rtol=1e-7, atol=1e-9)
        begin, y = piece.t[-1], piece.y[:, -1]
        spikes += list(piece.t_events[0])
        if piece.status == 1:
            y, held_until = cell.reset(p, *y), begin + p.t_ref
        elif begin == ARRIVAL and kind == "delta":
            y[0] += cell.weights[kind]
    return np.array(spikes)


def built(case, run_args, **keywords):
    """The objects of a case, of which the last monitors its spikes."""
    name, synapses, target, _ = case
    cell, turn = CELLS[name], CASES.index(case)
    given = dict(zip(np.roll(WAYS, turn).tolist(), cell.values.items(), strict=True))
    if given["namespace"][0] == cell.model.current:  # That is always a variable.
        given["namespace"], given["string"] = given["string"], given["namespace"]
    (array, string, expression, trace, constant, driven, late) = (given[way] for way in WAYS)
    model = cell.model.replace(**{array[0]: array[1] * np.ones(2)})
    cells = model.group(
        2,
        synapses=synapses,
        per_neuron=[string[0], driven[0], late[0]],
        varying={expression[0]: "mine", trace[0]: TimedArray(trace[1] * np.ones(2), 10 * ms)},
        namespace={"mine": expression[1], "yours": string[1]},
        **keywords,
    )
    cells.set_states(cell.start)
    setattr(cells, string[0], "yours")
    cells.namespace[constant[0]] = constant[1]
    ne.populations.drive_brian2(cells, model, ne.protocols.step(driven[0], to=driven[1]))
    if target == "cpp_standalone":
        run_args[getattr(cells, late[0])] = late[1] * np.ones(2, cells.variables[late[0]].dtype)
    else:
        setattr(cells, late[0], late[1])

    synapse, kind = traits.synapse(model, synapses), synapses.partition("_")[0]
    on_pre = f"{synapse.target('ex')}_post += weight"
    if kind != "delta":
        on_pre += f"; {synapse.target('in')}_post {'+' if kind == 'cond' else '-'}= weight/2"
    weight = units.to_quantity(cell.weights[kind], synapse.dimension)
    source = SpikeGeneratorGroup(1, [0], [1] * ms)
    link = Synapses(source, cells, on_pre=on_pre, namespace={"weight": weight})
    link.connect(i=0, j=1)
    return [cells, source, link, SpikeMonitor(cells)]


def check(cases, monkeypatch, device=None, **keywords):
    """Run some cases of one target and precision in one network."""
    precision = getattr(np, cases[0][3])
    monkeypatch.setitem(brian2.prefs, "core.default_float_dtype", precision)
    brian2.defaultclock.dt, run_args, objects = DT * ms, {}, {}
    for case in cases:
        if case[0] == "QIF" and case[1] != "delta":
            with pytest.raises(ValueError, match=f"KDQIF has no {case[1]} synapses"):
                built(case, run_args, **keywords)
        elif case[0] in ("oxygen", "buffered") and precision is np.float32:
            with pytest.raises(ValueError, match="Neuron needs double precision"):
                built(case, run_args, **keywords)
        else:
            objects[case] = built(case, run_args, **keywords)
    Network(*objects.values()).run(DURATION * ms, namespace={})
    if device:
        device.build(run=False, **device.build_options)
        device.run(run_args=run_args)
    for (name, synapses, *_), (cells, *_, spikes) in objects.items():
        assert cells.variables[next(iter(CELLS[name].start))].dtype == precision
        assert_spikes(np.asarray(spikes.spike_trains()[1] / ms) + DT / 2, name, synapses)


def assert_spikes(found, name, synapses):
    expected = exact(name, synapses, CELLS[name].values)
    assert len(expected) >= 3
    # Without our updater, each interval is rounded up to whole steps.
    tolerance = DT * len(expected) if name == "own" else TOLERANCE
    assert found == pytest.approx(expected[: len(found)], abs=tolerance), (name, synapses)
    assert all(expected[len(found) :] > DURATION - tolerance), (name, synapses)


def cases_of(*features):
    return [case for case in CASES if {*features} <= {*case}]


def test_every_pair_is_met():
    for a, b in combinations(range(4), 2):
        pairs = product({case[a] for case in CASES}, {case[b] for case in CASES})
        assert {(case[a], case[b]) for case in CASES} == set(pairs)


@pytest.mark.parametrize("name", CELLS)
def test_a_value_that_got_lost_would_show(name):
    values = CELLS[name].values
    right = exact(name, "delta", values)
    for lost in values:
        wrong = exact(name, "delta", {key: x for key, x in values.items() if key != lost})
        assert len(wrong) != len(right) or abs(wrong - right).max() > 3 * TOLERANCE, lost


@pytest.mark.slow
@pytest.mark.parametrize("case", cases_of("numpy"), ids="-".join)
def test_in_numpy(case, monkeypatch):
    check([case], monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["eLIF", "mAdExp", "ion", "own"])  # No jump sets a QIF's V.
def test_in_a_sweep_of_a_brain(name):
    cell, turn = CELLS[name], list(CELLS).index(name)
    regional, whole, driven, *plain = np.roll(list(cell.values), turn).tolist()
    over = {x: [cell.values[x]] for x in plain} | {
        f"{regional}[B]": [cell.values[regional]],
        "per_region": [{whole: {"B": cell.values[whole]}}],
        "level": [cell.values[driven]],
        "local_ex": [0],
        "local_in": [0],
        "lesion": [[("A", "B")]],
    }
    voltage, rest = next(iter(cell.start.items()))
    size = units.to_quantity(cell.weights["delta"], brian2.get_dimensions(rest))
    kick = ne.protocols.jump(voltage, by=size, at=ARRIVAL * ms)

    def protocol(level):
        return ne.protocols.step(driven, to=level) + kick

    brain = ne.brain.SpikingBrain(cell.model, nx.DiGraph(["AB"]), cells=2)
    options = {"start": cell.start, "protocol": protocol, "dt": DT * ms, "target": "numpy"}
    run = ne.sweep(brain, DURATION * ms, over=over, **options).squeeze(list(over))
    found = run.spike_time.values[run.spike_cell == 3] - DT / 2
    assert_spikes(found, name, "delta")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "where"),
    [(name, {"target": "numpy"}) for name in ("eLIF", "mAdExp", "own")]
    + [(name, {"simulator": "nest"}) for name in ("eLIF", "mAdExp", "ion")]
    + [pytest.param("eLIF", {"target": "cython"}, marks=pytest.mark.release)],
)
def test_kicked_by_a_closed_loop_in_a_run_of_pieces(name, where, free_nest):
    cell = CELLS[name]
    voltage, rest = next(iter(cell.start.items()))
    size = units.to_quantity(cell.weights["delta"], brian2.get_dimensions(rest))
    cue = ne.protocols.step("tau_syn_in", to=3 * ms, at=(ARRIVAL - DT) * ms)
    loop = ne.protocols.when("tau_syn_in > 2*ms", ne.protocols.jump(voltage, by=size))
    options = {"per_region": cell.values, "start": cell.start, "protocol": cue + loop, **where}
    pieces = [ne.populations.simulate(cell.model, 1 * ms, n=1, dt=DT * ms, **options)]
    pieces.append(ne.populations.simulate(cell.model, 8 * ms, start=pieces[-1]))
    pieces.append(ne.populations.simulate(cell.model, (DURATION - 9) * ms, start=pieces[-1]))
    assert ne.join(pieces).trigger_time.values == pytest.approx([ARRIVAL])
    assert_spikes(ne.join(pieces).spike_time.values - DT / 2, name, "delta")


@pytest.mark.slow
@pytest.mark.parametrize("simulator", ["brian2", pytest.param("nest", marks=pytest.mark.release)])
@pytest.mark.parametrize(
    ("name", "synapses"), list(zip(["eLIF", "mAdExp", "own", "ion", "own"], SYNAPSES, strict=True))
)
def test_through_a_depressing_synapse_whose_weight_a_protocol_sets(name, synapses, simulator):
    cell, (kind, _, shape) = CELLS[name], synapses.partition("_")
    model = cell.model.replace(**cell.values)
    weight = units.to_quantity(cell.weights[kind], traits.synapse(model, synapses).dimension)
    tiring = {
        "inputs": 1,
        "weight": 0 * weight,
        "depression": ne.brain.Depression(U=0.3, tau_rec=ms),
    }
    brain = ne.brain.SpikingBrain(
        {"X": model, "sender": ELIF()},
        nx.empty_graph(1, nx.DiGraph),
        cells={"X": 1, "sender": 1},
        synapses={"X": synapses},
        delay=DT * ms,
        projections=[
            ne.brain.Projection("sender", "X", synapse=side, name=f"{side}put", **tiring)
            for side in ("ex", "in")
        ],
    )
    protocol = ne.protocols.jump("V_m", to=0 * mV, at=(ARRIVAL - 2 * DT) * ms, populations="sender")
    protocol += ne.protocols.step("w_exput", to=weight, at=1 * ms)
    protocol += ne.protocols.step("w_input", to=weight / 2 * bool(shape), at=1 * ms)
    run = brain.run(
        DURATION * ms,
        start={f"X.{x}": value for x, value in cell.start.items()},
        protocol=protocol,
        record=["X.LFP"] if shape else [],
        dt=DT * ms,
        sample=DT * ms,
        **{"target": "numpy"} if simulator == "brian2" else {"simulator": "nest"},
    )
    assert_spikes(run.spike_time.values[run.spike_cell == 0] - DT / 2, name, synapses)
    if shape:
        assert run.time[run.LFP[:, 0] > 0][0] == pytest.approx(ARRIVAL + DT * (shape == "alpha"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=() if case[0] in ("eLIF", "QIF") else pytest.mark.release)
        for case in cases_of("cython")
    ],
    ids="-".join,
)
def test_in_cython(case, monkeypatch):
    check([case], monkeypatch, codeobj_class=CythonCodeObject)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_in_cpp(precision, standalone, monkeypatch):
    standalone.build_on_run = False
    check(cases_of("cpp_standalone", precision), monkeypatch, standalone)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["array", "per_region", "protocol", "group"])
def test_in_a_tissue(way):
    """Two ion cells, of which one starts with more potassium and gets the values."""
    cell, model = CELLS["ion"], CELLS["ion"].model
    tissue = ne.Tissue((1, 2), 2 * um, {"K_o": 1 * um**2 / ms})
    grids = {x: brian2.where([[0, 1]], y, model.parameters[x]) for x, y in cell.values.items()}
    own = model.replace(**{name: tissue.per_cell(grid) for name, grid in grids.items()})
    start = cell.start | {"K_g": [0, 18] * mmolar}
    numbers = traits.numbers(own)
    ps = [SimpleNamespace(**{x: np.resize(y, 2)[i] for x, y in numbers.items()}) for i in (0, 1)]

    def slopes(t, y):
        y = y.reshape(2, 5)
        K_o, rows = y[:, 3] + y[:, 4] - 3 * y[:, 2], []
        for p, (V, n, k, g, arrived), flux in zip(ps, y, (K_o[::-1] - K_o) / 4, strict=True):
            rows += [*ion_slopes(p, 0, V, n, k, g + arrived), flux]
        return rows

    first = [x for g in (0, 18) for x in (-70, 0.05, -0.6, g, 0)]
    V, _, k, *rest = solve_ivp(slopes, (0, 5), first, rtol=1e-8).y[:, -1].reshape(2, 5).T
    if way == "group":
        found = tissue.group(own, start=start, dt=0.01 * ms)
        Network(found).run(5 * ms, namespace={})
        found = [units.to_number(getattr(found, name)[:]) for name in ("V_m", "K_o")]
    else:
        steps = sum(ne.protocols.step(name, to=grid) for name, grid in grids.items())
        options = {"per_region": {"per_region": grids}, "protocol": {"protocol": steps}}.get(
            way, {}
        )
        run = ne.simulate(model if options else own, 5 * ms, tissue=tissue, start=start, **options)
        found = [run[name].values[-1, 0] for name in ("V_m", "K_o")]
    assert found[0] == pytest.approx(V, abs=0.5)
    assert found[1] == pytest.approx(4.8 - 3 * k + sum(rest), abs=0.02)
