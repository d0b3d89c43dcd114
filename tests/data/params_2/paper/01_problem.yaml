steps: 200
start_price: 5.0
start_inventory: 0.5
resolutions: [1.0, 2.0, 4.0, 8.0, 16.0, 32.0]
paths: 20000
seed: 1
output_dir: outputs
