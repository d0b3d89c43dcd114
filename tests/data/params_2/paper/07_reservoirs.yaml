steps: 360
step_hours: 0.08333333333333333
penalty: 50.0
later_points: [30, 200, 2000]
grid_paths: [100, 300, 1000]
grid_levels: [3, 5, 7]
seeds: [0, 1, 2]
paths: 1000
seed: 1
output_dir: outputs
