analysis:
  method: points
  points:
  - dW: -0.2
execution:
  keep: none
model:
  adapter: dolfinx
  inputs:
    mesh.toml: mesh.toml.j2
    solver.toml: solver.toml.j2
  responses:
  - F_min
  - F_max
  - E2
  - S_max
  simulator: bistable
  timeout: 1800
variables:
  L1: 28.03411216948874
  L2: 24.41718869610307
  L3: 30.57800292245615
  L4: 30.55180849252218
  Sr:
    distribution: normal
    mean: -11
    std: 4.13
  W0: 1.355040383611968
  W1: 1.274677949068451
  W2: 3.480576539521997
  W3: 2.00601730747735
  W4: 1.332643531136223
  dW:
    distribution: normal
    mean: -0.2
    std: 0.08
  degree: 2
  poissons_ratio: 0.23
  refinement: 0
  theta1: 4.200263518351102
  theta2: 2.480682485407754
  theta3: 2.464573895851033
  theta4: 2.384172184484739
  thickness: 4.73
  youngs_modulus: 164000
