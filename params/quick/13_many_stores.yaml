steps: 6
counts: [1, 3]
most_on_a_grid: 3
dams: 2
months: 9
accuracy: 0.15
paths: 64
seed: 1
output_dir: outputs/quick
