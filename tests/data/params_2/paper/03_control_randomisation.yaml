steps: 200
basis: 1 x i u x*i x^2 i^2 u^2 x*u i*u
training_paths: 10000
budgets: [300, 1000, 3000, 10000]
runs: 3
seeds: [0, 1, 2]
paths: 1000
seed: 1
output_dir: outputs
