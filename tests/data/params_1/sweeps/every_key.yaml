version: 1
notebook: 10_gas_storage
parameters:
  case: ../cases/slow_storage.yaml
  steps: 20
grid:
  accuracy: [0.25, 0.5]
  paths: [100, 200]
seeds: [3, 5]
files: [../cases/slow_storage_curve.csv]
table: gas_extrinsic
plot:
  y: extrinsic
  x: accuracy
  lines: factors
  panels: paths
  log: [accuracy]
  labels:
    extrinsic: Extrinsic value
