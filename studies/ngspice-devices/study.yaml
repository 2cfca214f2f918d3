# A zener regulator in ngspice, whose diode is a low, a nominal or a high device model.
name: ngspice-devices
seed: 1
variables:
  zener:                                # each choice sets all three parameters of the device
    distribution: categorical
    sets:
      low: {BV: 4.85, IBV: 0.005, RS: 4}
      nominal: {BV: 5.1, IBV: 0.005, RS: 7}
      high: {BV: 5.35, IBV: 0.004, RS: 12}
    probabilities: [0.2, 0.6, 0.2]
  loads: {distribution: integers, lower: 1, upper: 3}   # of 1 kilohm each, in parallel
  Vs: {distribution: normal, mean: 12, std: 0.4}        # supply, V
  R1: {distribution: normal, mean: 220, std: 4}         # ohm
model:
  adapter: command
  inputs: {regulator.cir: regulator.cir.j2}
  command: [ngspice, -n, -b, regulator.cir]
  timeout: 60
  forbid: '(?i)\berror\b|failed'
  responses:
    v_out: {anchor: v(out)}
analysis:
  method: sampling
  scheme: latin_hypercube
  samples: 100
  statistics:
    - nominal(v_out)
    - prob(v_out > 5.5)
    - mean(v_out, zener == 'low')
    - mean(v_out, zener == 'high')
execution: {jobs: 2}
