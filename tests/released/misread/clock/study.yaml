variables:
  x:
    distribution: normal
    mean: 2
    std: 0.5
model:
  adapter: command
  command:
  - ./solve.sh
  - '{{ x }}'
  files: []
  responses:
    g:
      anchor: well
      column: 2
analysis:
  method: points
  points:
  - x: 2.0
execution:
  keep: none
