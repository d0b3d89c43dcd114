"""What a policy is worth, and how far that can be from the optimum.

evaluation    the policy's value on fresh paths
simulation    running the policy along paths
sampling      those paths, and the ones that are drawn through rare events
screening     looking for rewards that hide in the tails
exact         the exact value on a Markov chain
trajectories  the paths, step by step
martingales   the control variate of the value, and the penalty of the bound
relaxation    the information relaxation, which gives an upper bound
grid_bounds   solving that relaxation on an inventory grid
bounds        `upper_bound`
certificates  the value and the bound together
targets       `solve_to`, which refines a fit until the gap is narrow
measurements  what `solve_to` learns from each certificate
results       what all these return
"""
