# Electrostatic pull-in of a cantilever, a response with a jump, by adaptive collocation on a DOLFINx model.
# The switch of Agarwal and Aluru (2009). Units: micrometres, MPa, volts.
name: pull-in
seed: 1

variables:
  E: {distribution: uniform, lower: 152100, upper: 185900}  # 169,000 ± 10%
  gap: {distribution: uniform, lower: 0.9, upper: 1.1}
  V: 11.3  # about half of the devices pull in
  length: 80
  thickness: 1
  poissons_ratio: 0.06  # silicon along <110>
  refinement: 0

model:
  adapter: dolfinx
  simulator: pull_in
  inputs:
    mesh.toml: mesh.toml.j2
    solver.toml: solver.toml.j2
  responses: [tip, V_pull_in]  # the tip of a beam that has pulled in is at the gap
  timeout: 600

analysis:
  method: collocation
  tolerance: 0.004  # of the deviation; this takes under 600 runs
  statistics:
    - mean(tip)
    - std(tip)
    - prob(V_pull_in <= V)
    - mean(tip, tip < 0.7)  # the travel of the devices that hold
    - mean(tip, tip > 0.7)  # the gap of those that pull in
    - prob(V_pull_in <= [9.5, 10, 10.5, 11, 11.5, 12, 12.5, 13])  # of pull-in, against the voltage

execution: {jobs: 2}
