steps: 24
counts: [1, 2, 4, 6, 10]
most_on_a_grid: 6
dams: 9
months: 12
accuracy: 0.8
paths: 256
seed: 1
output_dir: outputs
