steps: 50
paths: 1000
seed: 1
output_dir: outputs/quick
