# Find the least section of a short column whose index against yielding is 2.5.
# The first-order optimum is b = 8.6685, h = 25, with an area of 216.71.
name: short-column
seed: 1

variables:
  P: {distribution: normal, mean: 500, std: 100}    # axial force
  M: {distribution: normal, mean: 2000, std: 400}   # bending moment
  Y: {distribution: lognormal, mean: 5, std: 0.5}   # yield stress
  b: {start: 10, bounds: [5, 15]}                   # width
  h: {start: 15, bounds: [15, 25]}                  # depth
correlations:
  - [P, M, 0.5]

model:
  adapter: expression
  responses:
    g: 1 - 4*M/(b*h**2*Y) - (P/(b*h*Y))**2

analysis:
  method: rbdo
  minimize: b*h
  subject_to:
    - beta(g <= 0) >= 2.5
  using: {method: reliability}
