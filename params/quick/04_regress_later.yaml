steps: 50
basis: 1 x i x*i x^2 i^2 x^2*i x^2*i^2
training_points: 2000
budgets: [30, 300, 2000]
box_cells: [4, 8]
seeds: [0]
paths: 500
seed: 1
output_dir: outputs/quick
