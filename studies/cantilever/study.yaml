# Size a cantilever against two limit states, stress and displacement, that share their runs.
# The first-order optimum is w = 2.4484, t = 3.8884, with an area of 9.5203. Units: inches, pounds.
name: cantilever
seed: 1

variables:
  R: {distribution: normal, mean: 40000, std: 2000}     # yield stress
  E: {distribution: normal, mean: 2.9e7, std: 1.45e6}   # Young's modulus
  X: {distribution: normal, mean: 500, std: 100}        # horizontal load
  Y: {distribution: normal, mean: 1000, std: 100}       # vertical load
  w: {start: 2.5, bounds: [1, 10]}                      # width
  t: {start: 2.5, bounds: [1, 10]}                      # thickness

model:
  adapter: expression
  responses:
    stress: (600*Y/(w*t**2) + 600*X/(w**2*t))/R - 1
    displacement: 4*100**3/(E*w*t)*sqrt((Y/t**2)**2 + (X/w**2)**2)/2.2535 - 1

analysis:
  method: rbdo
  minimize: w*t
  subject_to:
    - beta(stress > 0) >= 3
    - beta(displacement > 0) >= 3
  using: {method: reliability}
