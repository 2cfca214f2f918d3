# A series system with four separate ways to fail, found and weighed by importance sampling.
# The probability is 4.457e-3. One design point alone would give 1.35e-3.
name: four-branch
seed: 1
variables:
  x1: {distribution: normal, mean: 0, std: 1}
  x2: {distribution: normal, mean: 0, std: 1}
  k: 6
model:
  adapter: expression
  responses:
    a: 3 + 0.1*(x1 - x2)**2 - (x1 + x2)/sqrt(2)
    b: 3 + 0.1*(x1 - x2)**2 + (x1 + x2)/sqrt(2)
    c: x1 - x2 + k/sqrt(2)
    d: x2 - x1 + k/sqrt(2)
analysis:
  method: importance
  tolerance: 0.02
  statistics:
    - prob(a <= 0 or b <= 0 or c <= 0 or d <= 0)
