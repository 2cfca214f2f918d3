# A function that drops to zero outside one quarter of the square, by adaptive collocation as published.
# Equation 47 of Agarwal and Aluru (2009). Its mean is 1/π² = 0.101321, and its deviation 0.228548.
name: discontinuous-corner

variables:
  xi1: {distribution: uniform, lower: 0, upper: 1}
  xi2: {distribution: uniform, lower: 0, upper: 1}

model:
  adapter: expression
  responses:
    f: where(xi1 > 0.5 or xi2 > 0.5, 0, sin(pi*xi1) * sin(pi*xi2))

analysis:
  method: collocation
  threshold: 5.0e-3  # the second row of Table 1; remove it for the default, guarded refinement
  statistics:
    - mean(f)
    - std(f)
