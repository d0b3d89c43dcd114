steps: 200
paths: 4000
seed: 1
output_dir: outputs
