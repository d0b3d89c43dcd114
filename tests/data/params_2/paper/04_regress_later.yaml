steps: 200
basis: 1 x i x*i x^2 i^2 x^2*i x^2*i^2
training_points: 10000
budgets: [30, 100, 300, 1000, 10000]
box_cells: [4, 8, 16, 32]
seeds: [0, 1, 2]
paths: 1000
seed: 1
output_dir: outputs
