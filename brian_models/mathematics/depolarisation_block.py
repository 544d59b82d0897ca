"""The share of integrate-and-fire cells that are in depolarisation block, as equations.

A cell whose energy has fallen to `epsilon_c` waits. Its energy returns while V_m is below
`V_even`, at which production meets the cost. If the input holds V_m above that, only the dip after
the last spike can carry the energy back over `epsilon_c`. Where it does not, the cell is in block.
A cell that has stopped has no dip, so block and firing can coexist.
"""

# `waits` is 1 for cells that a spike would leave without the energy for the next. `surplus` is how
# far the input alone would hold V_m above V_even. Noise moves the energy as much as a lasting
# change of `jitter` in V_m would. `firing` is 0 once the spikes have stopped.
# The spike current can make up for a shortage of less than Delta_T.
# With a hard threshold V_m relaxes from V_reset, and has saved `regained` as it passes V_even.
_BLOCK = """
waits = (1 - tanh((epsilon - epsilon_c)/(0.07*delta + 1e-4*epsilon_0) - 6))/2 : 1
lack_c = 1 - epsilon_c/(alpha*epsilon_0) : 1
V_even = E_f + (E_d - E_f)*(lack_c**3{upkeep}) : volt
surplus = mu + g_L*tau/C_m*(E_u - E_0)*(epsilon - epsilon_c)/epsilon_0 - V_even : volt
jitter = sqrt(variance*3*lack_c**2*tau/(tau_e*alpha*epsilon_0) + (0.01*mV)**2) : volt
above_even = (surplus + sqrt(surplus**2 + jitter**2))/2 : volt
below_even = (V_even - V_reset + sqrt((V_even - V_reset)**2 + jitter**2))/2 : volt
firing = (r*tau)**2/((r*tau)**2 + 1e-4) : 1
regained = tau*below_even/((E_d - E_f)*tau_e)*below_even/(2*above_even + 1.2*below_even) : 1
stalls = (1 - tanh(20*firing*regained/(delta + 1e-6*epsilon_0) - 18))/2 : 1
blocked = waits*{stays}*(1 + tanh(2*(surplus{upswing})/jitter - 6))/2 : 1
"""
# The spike current holds V_m down, and lets go as the energy returns. In u = exp((V_even -
# V_m)/Delta_T) and a scaled time, the wait obeys u'' + u' + q log(u) = 0, and u = 0 is a spike.
# From the reset it gets there if q is above 2.2 to 2.9, by how far it starts. Noise of the variance
# `shaking` in log(u) also gets it there from block; the 1.5 was set against noisy cells.
# In block V_m is where it brings the energy to epsilon_c, without overshoot.
_SPIKE_CURRENT = """
slope = Delta_T + 0.001*mV : volt
log_q = (V_even - V_th)/slope
    + log(slope**3*tau**2*g_L/(C_m*tau_e*epsilon_0*(E_d - E_f)*(above_even + slope)**2)) : 1
shaking = variance/(slope*(above_even + slope) + (slowness*above_even)**2) : 1
spent = (1 - tanh((epsilon - epsilon_c + 0.3*delta)/(0.05*delta + 1e-4*epsilon_0)))/2 : 1
dipping = firing + (1 - firing)*spent : 1
clamps = (1 - tanh(8*(log_q + log(dipping/2.6 + 1.5*shaking + 1e-12))))/2 : 1
restoring = (epsilon - epsilon_c)*tau_e*(E_d - E_f)/(4*tau*slope) : 1
shortfall = E_f + (E_d - E_f)*(production - w/gamma) - V_mean
    + slope*(restoring - (restoring - 3)*(1 + tanh(restoring - 3))/2) : volt
V_block = int(Delta_T > 0*mV)*blocked*shortfall*(1 + tanh(shortfall/slope))/2 : volt
"""


def equations(*, soft: bool) -> str:
    """The subexpressions that lead to `blocked`, and if the threshold is `soft` to `V_block`.

    `V_block` is what the cells in block add to the mean voltage.
    """
    if not soft:
        return _BLOCK.format(upkeep="", upswing="", stays="stalls")
    stays = "(int(Delta_T > 0*mV)*clamps + int(Delta_T <= 0*mV)*stalls)"
    return (
        _BLOCK.format(upkeep=" - w/gamma", upswing=" + 0.6*Delta_T", stays=stays) + _SPIKE_CURRENT
    )
