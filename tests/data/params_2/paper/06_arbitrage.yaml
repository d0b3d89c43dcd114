steps: 200
fine_steps: 1000
later_points: [15, 30, 100, 300, 1000, 10000]
randomised_paths: [100, 300, 1000, 3000, 10000, 30000]
grid_paths: [30, 100, 200, 300, 1000, 10000]
grid_levels: [3, 6, 6, 11, 11, 21]
performance_points: [100, 500, 2000]
rival_paths: 500
seeds: [0, 1, 2, 3, 4]
performance_seeds: [0, 1, 2]
paths: 1000
seed: 1
output_dir: outputs
