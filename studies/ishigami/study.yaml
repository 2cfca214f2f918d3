# The Sobol indices of Ishigami's function, from the coefficients of a sparse polynomial chaos expansion.
# The main effects are 0.3139, 0.4424 and 0, and the total ones 0.5576, 0.4424 and 0.2437.
name: ishigami
seed: 1

variables:
  x1: {distribution: uniform, lower: -pi, upper: pi}
  x2: {distribution: uniform, lower: -pi, upper: pi}
  x3: {distribution: uniform, lower: -pi, upper: pi}

model:
  adapter: expression
  responses:
    f: sin(x1) + 7*sin(x2)**2 + 0.1 * x3**4 * sin(x1)

analysis:
  method: pce
  statistics:
    - mean(f)
    - std(f)
    - sobol(f, [x1, x2, x3])
    - sobol_total(f, [x1, x2, x3])
