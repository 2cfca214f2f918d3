# Three coupled modes whose histories, which are curves, change abruptly with their initial values.
# Section 5.4.2 of Agarwal and Aluru (2009). The means and deviations in time are written to curves.csv.
name: kraichnan-orszag

variables:
  xi1: {distribution: uniform, lower: -1, upper: 1}
  xi2: {distribution: uniform, lower: -1, upper: 1}

model:
  adapter: python
  function: model.py:evaluate
  responses: [y1_end, y2_end, y3_end]
  curves: [y1, y2, y3]  # at t = 0, 0.2, ..., 10

analysis:
  method: collocation
  threshold: 1.0e-2  # the second row of Table 2; remove it for the default, guarded refinement
  statistics:
    - mean(y1_end)
    - std(y1_end)
    - std(y2_end)
    - std(y3_end)
