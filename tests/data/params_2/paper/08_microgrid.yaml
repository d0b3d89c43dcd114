steps: 336
points: 5000
budgets: [500, 5000, 20000]
seeds: [0, 1, 2]
paths: 4000
study_paths: 500
cycles: 4000
backward_steps: 48
backward_points: 2000
seed: 1
output_dir: outputs
