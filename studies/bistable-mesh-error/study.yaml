# Design the bistable switch on only 28 cells, corrected for their error so that it holds on a fine mesh.
#
#   harness run study.yaml
#   harness verify study.yaml --set refinement=2     the index holds on 448 cells
#
# With `treatment: report` the optimiser trusts the coarse mesh, and the same check fails.
name: bistable-mesh-error
seed: 1

variables:
  L1: 28.06
  L2: 24.50
  L3: 30.83
  L4: 30.83
  theta1: {start: 4.167, bounds: [3.5, 5]}
  theta2: {start: 2.500, bounds: [2, 3]}
  theta3: 2.5
  theta4: 2.4
  W0: {start: 1.333, bounds: [1.2, 1.5]}
  W1: 1.253
  W2: 3.5
  W3: 2.0
  W4: {start: 1.333, bounds: [1.2, 1.5]}
  dW: {distribution: normal, mean: -0.2, std: 0.08}  # etch bias, added to every width
  Sr: {distribution: normal, mean: -11, std: 4.13}   # residual stress
  youngs_modulus: 164000
  poissons_ratio: 0.23
  thickness: 4.73
  degree: 2
  refinement: 0  # 0 is 28 cells, 1 is 112

model:
  adapter: dolfinx
  simulator: bistable
  inputs:
    mesh.toml: coarse.toml.j2
    solver.toml: solver.toml.j2
  responses: [F_min, F_max, E2]
  timeout: 1800

mesh_error: {treatment: correct}

analysis:
  method: rbdo
  maximize: nominal(F_min)
  subject_to:
    - beta(F_min > -5) >= 2
    - 50 <= nominal(F_max) <= 150
    - nominal(E2) <= 8
  using: {method: reliability}

execution: {jobs: 2}
