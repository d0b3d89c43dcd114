steps: 50
basis: 1 x x^2
training_paths: 500
levels: [3, 11]
budgets: [30, 300]
seeds: [0]
paths: 500
seed: 1
output_dir: outputs/quick
