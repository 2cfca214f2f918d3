# The displacement and charge fields of a cantilever near pull-in, and its deflection against the voltage.
# The switch of Agarwal and Aluru (2009), as in the example pull-in.
name: pull-in-fields
seed: 1

variables:
  E: {distribution: uniform, lower: 152100, upper: 185900, unit: MPa, description: Young's modulus}
  gap: {distribution: uniform, lower: 0.9, upper: 1.1, unit: µm}
  V: {value: 9, unit: V, description: the voltage of the fields}  # every device holds
  length: {value: 80, unit: µm}
  thickness: {value: 1, unit: µm}
  poissons_ratio: 0.06
  refinement: 0

model:
  adapter: dolfinx
  simulator: pull_in
  inputs:
    mesh.toml: mesh.toml.j2
    solver.toml: fields.toml.j2
  responses:
    V_pull_in: {unit: V, description: pull-in voltage}
    v: {file: beam.vtu, field: displacement, component: y, curve: true, unit: µm}
    charge: {file: face.vtu, field: charge, curve: true, unit: pC/µm²}
    voltage: {file: results.h5, dataset: curves/voltage, curve: true, unit: V}
    deflection: {file: results.h5, dataset: curves/deflection, curve: true, unit: µm}  # the gap, once fallen
  timeout: 600

analysis:
  statistics:
    - prob(V_pull_in <= 10)

field_statistics:
  statistics:
    - mean(v)
    - std(v)
    - mean(charge)
    - std(charge)
    - mean(deflection)
    - std(deflection)
    - prob(voltage >= V_pull_in)  # of pull-in, along the curve
  tolerance: 0.2  # the deflection jumps at each voltage, and jumps take many runs

execution: {jobs: 2}
