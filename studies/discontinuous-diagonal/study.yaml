# A function with a jump along the diagonal of the square, by adaptive collocation with no options.
# Equation 61 of Agarwal and Aluru (2009). Its mean is 2/π² = 0.202642, and its deviation 0.289717.
name: discontinuous-diagonal

variables:
  xi1: {distribution: uniform, lower: 0, upper: 1}
  xi2: {distribution: uniform, lower: 0, upper: 1}

model:
  adapter: expression
  responses:
    f: where(xi1 + xi2 <= 1, sin(pi*xi1) * sin(pi*xi2), 0)

analysis:
  method: collocation
  statistics:
    - mean(f)
    - std(f)
