# The lightest cantilever whose large deflection stays under a limit with beta = 3, through CalculiX.
name: calculix-cantilever
variables:
  P: {distribution: lognormal, mean: 45, std: 4.5}     # tip load, N
  E: {distribution: lognormal, mean: 3000, std: 150}   # Young's modulus, MPa
  b: {start: 12, bounds: [5, 20]}                      # width, mm
  h: {start: 10, bounds: [8, 20]}                      # depth, mm
  L: 200                                               # length, mm
  elements: 8                                          # the mesh density: bricks along the beam
model:
  adapter: calculix
  deck: cantilever.inp.j2
  timeout: 120
  responses:
    tip: {output: U, set: TIP, component: y}
analysis:
  method: rbdo
  minimize: b * h
  subject_to:
    - beta(tip > 50) >= 3
    - h <= 1.5 * b
  using: {method: reliability}
execution: {jobs: 2}
