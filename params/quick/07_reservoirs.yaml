steps: 24
step_hours: 0.08333333333333333
penalty: 50.0
later_points: [20, 100, 500]
grid_paths: [30, 100, 200]
grid_levels: [3, 5, 7]
seeds: [0]
paths: 200
seed: 1
output_dir: outputs/quick
