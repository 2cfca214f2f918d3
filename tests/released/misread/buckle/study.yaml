variables:
  x:
    distribution: normal
    mean: 2
    std: 0.5
model:
  adapter: calculix
  deck: bar.j2
  program: ./solver
  responses:
    g:
      output: U
      component: z
analysis:
  method: points
  points:
  - x: 2.0
execution:
  keep: none
