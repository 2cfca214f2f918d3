# Shape a bistable MEMS switch so that it actuates with the least force that is still reliably 5 µN.
# This is problem 3.3 of SAND2006-6286. Units: micrometres, degrees, micronewtons, MPa.
name: bistable-rbdo
seed: 1

variables:
  L1: {start: 28.06, bounds: [10, 35], unit: µm}
  L2: {start: 24.50, bounds: [10, 35], unit: µm}
  L3: {start: 30.83, bounds: [10, 35], unit: µm}
  L4: {start: 30.83, bounds: [10, 35], unit: µm}
  theta1: {start: 4.167, bounds: [0, 5], unit: deg}
  theta2: {start: 2.500, bounds: [0, 5], unit: deg}
  theta3: {start: 2.500, bounds: [0, 5], unit: deg}
  theta4: {start: 2.400, bounds: [0, 5], unit: deg}
  W0: {start: 1.333, bounds: [1, 3], unit: µm}
  W1: {start: 1.253, bounds: [1, 3], unit: µm}
  W2: {start: 3.500, bounds: [2, 5], unit: µm}
  W3: {start: 2.000, bounds: [1, 3], unit: µm}
  W4: {start: 1.333, bounds: [1, 3], unit: µm}
  dW: {distribution: normal, mean: -0.2, std: 0.08, unit: µm, description: etch bias of every width}
  Sr: {distribution: normal, mean: -11, std: 4.13, unit: MPa, description: residual stress}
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
  responses:
    F_min: {unit: µN, description: least force along the travel}
    F_max: {unit: µN, description: greatest force}
    E2: {unit: µm, description: unstable equilibrium}
    S_max: {unit: MPa, description: greatest stress}
  timeout: 1800

analysis:
  method: rbdo
  maximize: nominal(F_min)
  subject_to:
    - beta(F_min > -5) >= 2
    - 50 <= nominal(F_max) <= 150
    - nominal(E2) <= 8
  # `auto` constrains the true probability. With {method: reliability}, as published, the design is
  # found in fewer runs, but it fails far more often than its first-order index says.
  using: {method: auto}

execution: {jobs: 2}
