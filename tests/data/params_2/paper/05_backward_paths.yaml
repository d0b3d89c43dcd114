steps: 200
basis: 1 x i x*i x^2 i^2 x^2*i x^2*i^2
points: 10000
seeds: [0, 1, 2]
paths: 1000
seed: 1
output_dir: outputs
