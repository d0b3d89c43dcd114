shrink: 1
accuracies: [0.25, 0.5, 1.0, 1.5]
budgets: [300, 3000]
most_factors: 6
most_inventories: 3
paths: 1000
bound_paths: 500
seed: 1
output_dir: outputs
