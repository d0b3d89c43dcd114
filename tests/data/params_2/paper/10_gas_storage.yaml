case: slow_storage_two_factors
steps: 365
reversions: [0.0, 3.0, 12.0, 46.659, 200.0, 800.0]
published: [intrinsic, swing, slow_storage, slow_storage_two_factors, ratchets]
accuracy: 1.0
paths: 4000
seed: 0
output_dir: outputs
