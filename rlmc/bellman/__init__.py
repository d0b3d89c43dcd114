"""The maximisation in the Bellman equation:  max over the control of  reward + continuation value.

To follow the paper's Algorithm 3 down to the numbers, read `maximum`, `finite` and `quadratic`.

At any given states:

    maximum           `maximise`, the way in, with a map of the calls below it
    choice            the input and the result of a maximisation
    kinds             picks the maximiser for a problem's kind of control
    maximiser         the maximisers' base classes
    finite            finitely many controls
    piecewise_linear  one linear control of one inventory
    quadratic         the loops for those two, if the continuation value is a quadratic
    line              one linear control of several inventories
    polygon           two linear controls of two inventories; its loops are in polygon_kernels
    search            any other continuous control, by pattern search

At every pair of an inventory level and a factor point:

    grid_bellman      `GridBellman`, one step of a backward recursion
    levels            chooses the levels of the inventory grid
    reachable         lists the levels that a store can reach
    marks             adds the levels at which the value jumps or bends
    coupling          relates the cells of several inventories, whatever their units
    stencils          a faster step, if the moves do not depend on the factors
    windows           a still faster step, if two linear controls lead from node to node

Words used throughout:

    move                the next inventory minus the present one
    candidate controls  the B controls at which the problem's functions are called: all the finite
                        controls, or the ends and kinks of a continuous control
    linear control      one whose reward and move are linear between the candidate controls
    piece               the controls between two consecutive candidates
    critical point      a control at which the objective may peak, if the continuation is on a grid
    admissible          of a control: its reward is finite, and the next inventory is within limits
    slack               the distance by which rounding may carry an inventory past a limit

Shapes count S states, L levels, M factor points, p factors, q inventories and q' controls, with J
basis functions of the inventory and K of the factors.
"""
