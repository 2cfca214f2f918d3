# Shape the bistable switch when its lengths and angles scatter too, as SAND2006-6286 proposes to do.
# The report gives no tolerances: those below are assumed. Units: micrometres, degrees, micronewtons, MPa.
name: bistable-tolerances
seed: 1

variables:
  L1_drawn: {start: 28.06, bounds: [10, 35]}
  L2_drawn: {start: 24.50, bounds: [10, 35]}
  L3_drawn: {start: 30.83, bounds: [10, 35]}
  L4_drawn: {start: 30.83, bounds: [10, 35]}
  theta1_drawn: {start: 4.167, bounds: [0, 5]}
  theta2_drawn: {start: 2.500, bounds: [0, 5]}
  theta3_drawn: {start: 2.500, bounds: [0, 5]}
  theta4_drawn: {start: 2.400, bounds: [0, 5]}
  W0: {start: 1.333, bounds: [1, 3]}
  W1: {start: 1.253, bounds: [1, 3]}
  W2: {start: 3.500, bounds: [2, 5]}
  W3: {start: 2.000, bounds: [1, 3]}
  W4: {start: 1.333, bounds: [1, 3]}
  length_std: 0.05
  angle_std: 0.02
  L1: {distribution: normal, mean: L1_drawn, std: length_std}
  L2: {distribution: normal, mean: L2_drawn, std: length_std}
  L3: {distribution: normal, mean: L3_drawn, std: length_std}
  L4: {distribution: normal, mean: L4_drawn, std: length_std}
  theta1: {distribution: normal, mean: theta1_drawn, std: angle_std}
  theta2: {distribution: normal, mean: theta2_drawn, std: angle_std}
  theta3: {distribution: normal, mean: theta3_drawn, std: angle_std}
  theta4: {distribution: normal, mean: theta4_drawn, std: angle_std}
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
  responses: [F_min, F_max, E2]
  timeout: 1800

analysis:
  method: rbdo
  maximize: nominal(F_min)
  subject_to:
    - beta(F_min > -5) >= 2
    - 50 <= nominal(F_max) <= 150
    - nominal(E2) <= 8

execution: {jobs: 2}
