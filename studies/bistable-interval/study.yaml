# Shape the bistable switch so that its actuation force is as likely as can be to lie in a given interval.
# This is equation 27 of AIAA 2006-7000, less its limit on the stress, which depends on the mesh.
# Units: micrometres, degrees, micronewtons, MPa.
name: bistable-interval
seed: 1

variables:
  L1: {start: 28.06, bounds: [10, 35]}
  L2: {start: 24.50, bounds: [10, 35]}
  L3: {start: 30.83, bounds: [10, 35]}
  L4: {start: 30.83, bounds: [10, 35]}
  theta1: {start: 4.167, bounds: [0, 5]}
  theta2: {start: 2.500, bounds: [0, 5]}
  theta3: {start: 2.500, bounds: [0, 5]}
  theta4: {start: 2.400, bounds: [0, 5]}
  W0: {start: 1.333, bounds: [1, 3]}
  W1: {start: 1.253, bounds: [1, 3]}
  W2: {start: 3.500, bounds: [2, 5]}
  W3: {start: 2.000, bounds: [1, 3]}
  W4: {start: 1.333, bounds: [1, 3]}
  dW: {distribution: normal, mean: -0.2, std: 0.08}  # etch bias, added to every width
  Sr: {distribution: normal, mean: -11, std: 4.13}   # residual stress
  youngs_modulus: 164000
  poissons_ratio: 0.23
  thickness: 4.73  # fitted to the published forces
  degree: 2        # 1 for linear cells
  refinement: 0    # 0 is 200 cells, 1 is 800

model:
  adapter: dolfinx
  simulator: bistable
  inputs:
    mesh.toml: mesh.toml.j2
    solver.toml: solver.toml.j2
  responses: [F_min, F_max, E2, S_max]
  timeout: 1800

analysis:
  method: rbdo
  # Equation 28, with `using: reliability`, is
  #   maximize: beta(F_min <= -6.2) - beta(F_min <= -5)
  # It rewards a narrow spread wherever that lies, and lets F_min leave the interval. So add the
  # constraints beta(F_min <= -6.2) >= 1 and beta(F_min > -5) >= 1 with it.
  maximize: prob(-6.2 <= F_min <= -5)
  subject_to:
    - 50 <= nominal(F_max) <= 150
    - nominal(E2) <= 8
  statistics:
    - nominal(F_min)
  max_iterations: 600  # the optimum lies at the end of a long, narrow valley

execution: {jobs: 2}
