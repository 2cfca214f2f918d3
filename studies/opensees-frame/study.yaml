# An OpenSeesPy frame under a synthetic earthquake: does a storey drift by more than 1%?
# `harness wrap frame.py.j2 --command "python3 frame.py" --set E=2.1e11 --set pga=0.2 --try` drafts the model.
# It needs `pip install openseespy`.
variables:
  E: {distribution: lognormal, mean: 2.1e11, cov: 0.05}
  pga: {distribution: lognormal, mean: 0.15, cov: 0.3}

model:
  adapter: command
  inputs: {frame.py: frame.py.j2}
  files: [record.txt]
  steps:
    - command: [mkdir, -p, results]
    - command: [python3, frame.py]
  responses:
    first: {file: results/floors.out, column: 2, curve: true}
    roof: {file: results/floors.out, column: 3, curve: true}
    drift: max(max(abs(first)), max(abs(roof - first))) / 3.5

analysis:
  statistics:
    - prob(drift > 0.01)
