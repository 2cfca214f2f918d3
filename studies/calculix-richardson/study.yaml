# A cantilever on a coarse CalculiX mesh, with its error found by Richardson extrapolation and corrected.
name: calculix-richardson
variables:
  P: {distribution: lognormal, mean: 100, std: 10}     # tip load, N
  E: {distribution: lognormal, mean: 3000, std: 150}   # Young's modulus, MPa
  b: 5                                                 # thickness, mm
  h: 20                                                # depth, mm
  L: 160                                               # length, mm
  cells: 16                                            # through the depth; four times as many along
model:
  adapter: calculix
  deck: plate.inp.j2
  timeout: 120
  responses:
    tip: {output: U, set: TIP, component: y}
mesh_error:
  treatment: correct
  richardson: {cells: cells}   # the coarser meshes have 8 and 4
analysis:
  method: reliability
  statistics:
    - nominal(tip)
    - beta(tip > 19)
execution: {jobs: 2}
