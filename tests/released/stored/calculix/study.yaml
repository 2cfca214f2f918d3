analysis:
  method: points
  points:
  - x: 1.0
  - x: 0.3333333333333333
execution:
  keep: none
model:
  adapter: calculix
  deck: spring.j2
  program: ./solver
  responses:
    g:
      component: x
      node: 2
      output: U
variables:
  x:
    distribution: normal
    mean: 2
    std: 0.5
