steps: 50
basis: 1 x i u x*i x^2 i^2 u^2 x*u i*u
training_paths: 2000
budgets: [300, 2000]
runs: 3
seeds: [0]
paths: 500
seed: 1
output_dir: outputs/quick
