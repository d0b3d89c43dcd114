"""One file for each algorithm, whose `fit` reads as its pseudocode.

grid_discretisation    Algorithm 1      local_regress_later  the default, on frames and a
                                                             spline_design
control_randomisation  Algorithm 2      quadrature           the exact solver
regress_later          Algorithm 3      myopic               a baseline
backward_paths         Algorithm 4      resimulation         performance iteration
quasi_simulation       its forerunner
cuts                   no grid          planes, node_design  its cuts, and its factors
base                   the base class   solving              solve() and optimum()
"""
