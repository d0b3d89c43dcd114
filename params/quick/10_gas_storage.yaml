case: slow_storage_two_factors
steps: 40
reversions: [3.0, 200.0]
published: [intrinsic, swing]
accuracy: 0.5
paths: 300
seed: 0
output_dir: outputs/quick
