# A plate with a hole and a random field of stiffness, through CalculiX: does it yield, and where?
name: plate-with-hole
seed: 1

variables:
  E:
    distribution: lognormal
    mean: 70000
    cov: 0.2
    field: {points: mesh.inp, at: cells, correlation: gaussian, length: 25}
    unit: MPa
    description: Young's modulus
  pull: {distribution: gumbel, mean: 50, std: 4, unit: MPa, description: tension at the ends}
  fy: {distribution: lognormal, mean: 260, std: 13, unit: MPa, description: yield stress}

model:
  adapter: calculix
  deck: plate.inp.j2
  responses:
    mises: {output: S, component: mises, curve: true, unit: MPa, description: von Mises stress}

analysis:
  statistics:
    - prob(max(mises) >= fy)

field_statistics:  # at each node, in study.out/fields/mises.vtu
  - mean(mises)
  - std(mises)
  - prob(mises >= fy)

execution: {jobs: 2}
