# The yield of a diode voltage divider, through ngspice and the plain command adapter.
name: ngspice-divider
variables:
  Vs: {distribution: normal, mean: 5, std: 0.05}            # supply, V
  R1: {distribution: normal, mean: 3300, std: 55}           # ohm
  R2: {distribution: normal, mean: 1000, std: 17}           # ohm
  Is: {distribution: lognormal, mean: 2.5e-9, std: 7.5e-10} # saturation current, A
model:
  adapter: command
  inputs: {divider.cir: divider.cir.j2}
  command: [ngspice, -n, -b, divider.cir]                   # -n: no personal .spiceinit
  timeout: 60
  forbid: '(?i)\berror\b|failed'                            # some errors leave the status at 0
  responses:
    v_out: {anchor: v(out)}                                 # without `file`: what ngspice printed
    current: {anchor: i(vs)}
    power: -Vs * current
analysis:
  method: reliability
  statistics:
    - prob(1.55 <= v_out <= 1.70)
    - quantile(power, 0.99)
execution: {jobs: 2}
