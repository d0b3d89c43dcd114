"""The problems of the stored policies `*_own_*`, which a file cannot rebuild. Never edit them."""

import rlmc


def prices():
    chances = [[0.6, 0.3, 0.1], [0.2, 0.5, 0.3], [0.1, 0.4, 0.5]]
    return rlmc.MarkovChain(5.0, [3.0, 5.0, 8.0], chances)


def chain():
    return rlmc.Problem(
        steps=5,
        process=prices(),
        controls=rlmc.Finite([0, -1, 1]),
        transition=lambda step, inventory, control: inventory + control,
        reward=lambda step, price, inventory, control: -price[:, 0] * control[:, 0],
        capacity=3,
        start_inventory=1,
    )


def gated_lakes():
    """They fill slowly and must end nearly full, so the policy has feasibility cuts."""
    lake = rlmc.Inventory(10, start=6, inflow=1, minimum=[0, 0, 0, 0, 8])
    return rlmc.LinearProblem(
        steps=5,
        process=prices(),
        inventories={"north": lake, "south": lake},
        flows={
            "north sold": rlmc.Flow({"north": -1}, price=lambda step, x: x[:, 0], high=3),
            "south sold": rlmc.Flow({"south": -1}, price=lambda step, x: 0.9 * x[:, 0], high=2),
        },
        constraints={"line": rlmc.Constraint({"north sold": 1, "south sold": 1}, high=4)},
    )
