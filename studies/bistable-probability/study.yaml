# The true probability that a published MEMS switch fails: 7.8%, where it was designed for 2.3%.
# The design is Table 3.2 of SAND2006-6286. Units: micrometres, degrees, micronewtons, MPa.
name: bistable-probability
seed: 1

variables:
  L1: 28.03411216948874
  L2: 24.41718869610307
  L3: 30.57800292245615
  L4: 30.55180849252218
  theta1: 4.200263518351102
  theta2: 2.480682485407754
  theta3: 2.464573895851033
  theta4: 2.384172184484739
  W0: 1.355040383611968
  W1: 1.274677949068451
  W2: 3.480576539521997
  W3: 2.006017307477350
  W4: 1.332643531136223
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

analysis:  # no method is named, so it is `auto`
  statistics:
    - prob(F_min > -5)
    - beta(F_min > -5)
    - quantile(F_min, [0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])

execution: {jobs: 2}
