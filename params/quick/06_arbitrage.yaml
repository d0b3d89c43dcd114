steps: 40
fine_steps: 60
later_points: [30, 1000]
randomised_paths: [300, 2000]
grid_paths: [100, 1000]
grid_levels: [6, 11]
performance_points: [100, 500]
rival_paths: 200
seeds: [0]
performance_seeds: [0]
paths: 300
seed: 1
output_dir: outputs/quick
