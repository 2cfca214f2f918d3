# Shape the bistable switch so that both tails of its actuation force are as near 5 µN as is safe.
# The weak tail is held at an index of 2, and the level of the strong tail at that index is raised to it.
# Units: micrometres, degrees, micronewtons, MPa.
name: bistable-tails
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
  maximize: level(F_min, 2)  # 2.3% of the switches need a greater force than this
  subject_to:
    - beta(F_min > -5) >= 2
    - 50 <= nominal(F_max) <= 150
    - nominal(E2) <= 8
  statistics:
    - nominal(F_min)

execution: {jobs: 2}
