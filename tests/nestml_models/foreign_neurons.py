"""Neurons that are not ours, written as their users would."""

import numpy as np
from brian2 import Mohm, mmolar, ms, mV, nS, pA, pF

from brian_models import ELIF, Model
from tests.nestml_models.devices import exact_spikes

IZHIKEVICH = Model.from_equations(
    """
    dv/dt = (0.04*v**2/mV + 5*v + 140*mV - u + R*I)/ms : volt
    du/dt = a*(b*v - u) : volt
    """,
    threshold="v >= 30*mV", reset="v = c; u += d", start={"v": -65 * mV, "u": -13 * mV},
    a=0.02 / ms, b=0.2, c=-50 * mV, d=2 * mV, R=100 * Mohm, I=100 * pA,
)  # fmt: skip
ADEX = Model.from_equations(
    """
    dV/dt = (g_L*(E_L - V) + I_spike - w + I_ext)/C : volt (unless refractory)
    dw/dt = (a*(V - E_L) - w)/tau_w : amp
    I_spike = g_L*Delta_T*exp((V - V_T)/Delta_T) : amp
    """,
    threshold="V > V_cut", reset="V = V_r; w += b", refractory="t_ref", start={"V": -70.6 * mV},
    C=281 * pF, g_L=30 * nS, E_L=-70.6 * mV, V_T=-50.4 * mV, Delta_T=2 * mV, tau_w=20 * ms,
    a=4 * nS, b=500 * pA, V_r=-45.4 * mV, I_ext=1000 * pA, V_cut=0 * mV, t_ref=1.25 * ms,
)  # fmt: skip
TEXTBOOK_ADEX = ADEX.replace(tau_w=144 * ms, b=80.5 * pA, V_r=-70.6 * mV, t_ref=0 * ms)
HODGKIN_HUXLEY = Model.from_equations(
    """
    dv/dt = (I - g_Na*m**3*h*(v - 50*mV) - g_K*n**4*(v + 77*mV) - g_l*(v + 54.4*mV))/C : volt
    dm/dt = ((1 - m)/exprel(-(v + 40*mV)/(10*mV)) - 4*exp(-(v + 65*mV)/(18*mV))*m)/T : 1
    dh/dt = (0.07*exp(-(v + 65*mV)/(20*mV))*(1 - h) - h/(1 + exp(-(v + 35*mV)/(10*mV))))/T : 1
    dn/dt = (0.1*(1 - n)/exprel(-(v + 55*mV)/(10*mV)) - 0.125*exp(-(v + 65*mV)/(80*mV))*n)/T : 1
    dcalcium/dt = (influx*int(v > 0*mV and m > 0.5) - calcium)/(50*ms) : mmolar
    """,
    threshold="v > -20*mV", refractory="v > -20*mV",
    start={"v": -65 * mV, "m": 0.053, "h": 0.596, "n": 0.318},
    C=100 * pF, g_Na=12000 * nS, g_K=3600 * nS, g_l=30 * nS, I=1000 * pA, influx=1 * mmolar,
    T=1 * ms,
)  # fmt: skip
NOISY = Model.from_equations(
    """
    dv/dt = (I*(1 + depth*sin(2*pi*t/(10*time_unit))) - v - s)/time_unit
        + noise*xi_1/sqrt(time_unit) : 1
    dg/dt = g*noise*xi_2/sqrt(time_unit) : 1
    ds/dt = -s/(5*time_unit) : 1
    """,
    threshold="v > 1", reset="v = 0; s += 0.1", start={"g": 1}, I=1.5, depth=0.5, noise=0.0,
    time_unit=10 * ms,
)  # fmt: skip
BOUNDED = Model.from_equations(
    """
    dv/dt = (I - v)/(10*ms) : 1
    dstore/dt = inflow/ms : 1
    dfuel/dt = -use/ms : 1
    spare = 3 - store : 1
    """,
    threshold="v > 1 + shift*t/ms", reset="v = v_reset", start={"fuel": 1},
    positive=["fuel", "spare"], limits={"store": (-0.5, "top")}, dt=0.25 * ms,
    I=2, inflow=0.0, use=0.0, top=2.0, v_reset=0.0, shift=0.0,
)  # fmt: skip


def exact_adex(cut):
    """The 31 spikes of `TEXTBOOK_ADEX` in a second, by LSODA."""

    def rates(t, y):
        V, w = y
        upswing = 60 * np.exp(min((V + 50.4) / 2, 20))
        return [(30 * (-70.6 - V) + upswing - w + 1000) / 281, (4 * (V + 70.6) - w) / 144]

    times, _ = exact_spikes(rates, [-70.6, 0], 1000, cut, lambda V, w: [-70.6, w + 80.5])
    assert len(times) == 31
    return times


class LinearELIF(ELIF):
    """eLIF with another law of production."""

    @property
    def text(self):
        return super().text.replace("(alpha*epsilon_0))**3", "(alpha*epsilon_0))")
