"""One maximisation:  max over the control of  reward + continuation value.

At any states                              On every pair of a level and a factor point
  choice            its input and output     grid_bellman  the step itself
  maximiser         the base classes         levels        where to put the levels
  kinds             which one suits          reachable     the levels that a store can visit
  finite            finite controls          stencils      candidates listed once for all points
  piecewise_linear  one linear control       windows       a shortcut for two linear controls
  line              the same, of several inventories
  polygon           two linear controls, with polygon_kernels
  search            any other control
  quadratic         one inventory with a quadratic value

Of a linear problem
  linear_step       one step, with cuts      whole_paths   all steps, with foresight
  feasibility       fences                   highs         the calls to HiGHS
"""
