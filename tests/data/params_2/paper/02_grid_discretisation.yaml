steps: 200
basis: 1 x x^2
training_paths: 1000
levels: [3, 21]
budgets: [30, 100, 300, 1000, 10000]
seeds: [0, 1, 2]
paths: 1000
seed: 1
output_dir: outputs
