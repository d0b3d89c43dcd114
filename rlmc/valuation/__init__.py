"""What a policy is worth, and how far that can be from the optimum.

evaluation  its value on fresh paths     martingales   what both subtract
bounds      what no policy can beat      certificates  the two together
results     what they return             trajectories  paths step by step
targets     solving to a gap             linear_bounds  the martingale and bound of cuts
"""
