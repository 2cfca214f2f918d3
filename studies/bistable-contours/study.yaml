# The contours of a MEMS switch's actuation force over three deviations of its two random variables.
# The design is the mean-value optimum of AIAA 2006-7000, and the picture its Figure 7.
name: bistable-contours

variables:
  L1: 19.23
  L2: 28.44
  L3: 14.44
  L4: 35
  theta1: 2.733
  theta2: 2.260
  theta3: 2.719
  theta4: 3.230
  W0: 1.058
  W1: 2.038
  W2: 2.390
  W3: 1.312
  W4: 1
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
  method: grid
  vary: [dW, Sr]
  deviations: 3
  levels: 11
  responses: [F_min]
  mark: {F_min: -5}

execution: {jobs: 2}
