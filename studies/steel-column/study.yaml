# Make a steel column as reliable as its cost allows, where the design variables are the means of its sizes.
# The first-order optimum is b = 200, d = 17.5, h = 100, with an index of 3.1321. Units: mm, N, MPa.
name: steel-column
seed: 1

variables:
  b: {start: 300, bounds: [200, 400]}
  d: {start: 20, bounds: [10, 30]}
  h: {start: 300, bounds: [100, 500]}
  F0: {distribution: normal, mean: 30, std: 10}           # initial deflection
  P1: {distribution: normal, mean: 500000, std: 50000}    # dead load
  B: {distribution: lognormal, mean: b, std: 3}           # flange breadth
  D: {distribution: lognormal, mean: d, std: 2}           # flange thickness
  H: {distribution: lognormal, mean: h, std: 5}           # profile height
  Fs: {distribution: lognormal, mean: 400, std: 35}       # yield stress
  P2: {distribution: gumbel, mean: 600000, std: 90000}    # variable loads
  P3: {distribution: gumbel, mean: 600000, std: 90000}
  E: {distribution: weibull, mean: 21000, std: 4200}      # Young's modulus

model:
  adapter: expression
  responses:
    g: Fs - (P1 + P2 + P3)*(1/(2*B*D) + pi**2*F0*E*H/(pi**2*E*B*D*H**2 - 2*7500**2*(P1 + P2 + P3)))

analysis:
  method: rbdo
  maximize: beta(g <= 0)
  subject_to:
    - b*d + 5*h <= 4000
  using: {method: reliability}
