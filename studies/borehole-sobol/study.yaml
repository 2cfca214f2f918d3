# The shares of the variance of a borehole's flow, by sampling.
name: borehole-sobol
seed: 1
variables:
  rw: {distribution: uniform, lower: 0.05, upper: 0.15}      # radius of the borehole, m
  r: {distribution: uniform, lower: 100, upper: 50000}       # radius of influence, m
  Tu: {distribution: uniform, lower: 63070, upper: 115600}   # transmissivity of the upper aquifer, m2/yr
  Hu: {distribution: uniform, lower: 990, upper: 1110}       # its head, m
  Tl: {distribution: uniform, lower: 63.1, upper: 116}       # and those of the lower aquifer
  Hl: {distribution: uniform, lower: 700, upper: 820}
  L: {distribution: uniform, lower: 1120, upper: 1680}       # length of the borehole, m
  Kw: {distribution: uniform, lower: 9855, upper: 12045}     # its conductivity, m/yr
model:
  adapter: expression
  responses:
    flow: 2*pi*Tu*(Hu - Hl) / (log(r/rw) * (1 + 2*L*Tu/(log(r/rw)*rw**2*Kw) + Tu/Tl))
analysis:
  method: sampling
  scheme: sobol
  samples: 8192
  statistics:
    - sobol(flow, [rw, r, Tu, Hu, Tl, Hl, L, Kw])
    - sobol_total(flow, [rw, r, Tu, Hu, Tl, Hl, L, Kw])
