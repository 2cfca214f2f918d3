# A cantilever at the load cases listed in a spreadsheet.
name: beam-points
variables:
  P: {distribution: normal, mean: 1000, std: 100}       # load, N
  E: {distribution: normal, mean: 200000, std: 10000}   # modulus, MPa
  L: {start: 1000, bounds: [900, 1100]}                 # mm
  b: {start: 40, bounds: [36, 44]}
  h: {start: 50, bounds: [45, 55]}
model:
  adapter: expression
  responses:
    tip: 4*P*L**3 / (E*b*h**3)   # mm
    stress: 6*P*L / (b*h**2)     # MPa
analysis:
  method: points
  file: cases.csv
  ignore: [case]
