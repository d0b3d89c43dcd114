"""What a policy is worth, and how far that can be from the optimum.

evaluation    the policy's value on fresh paths
trajectories  those paths, step by step
martingales   the control variate of the value, and the penalty of the bound
relaxation    the problem with foresight, which gives an upper bound
grid_bounds   solving that problem on an inventory grid
bounds        `upper_bound`
certificates  the value and the bound together
targets       `solve_to`, which refines a fit until the gap is narrow
measurements  what it learns from each certificate
results       what all these return
"""
