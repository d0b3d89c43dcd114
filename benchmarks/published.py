"""Linear problems whose values others have published. The tests use them too."""

from pathlib import Path

import numpy as np
import pandas as pd

from rlmc import Constraint, Flow, Inventory, LinearProblem, MarkovChain

TURBINE = [(0, 0), (50, 55), (60, 65), (70, 70)]  # (flow, power)
BRAZIL_FIRST_INFLOWS = [39_717.564, 6_632.5141, 15_897.183, 2_525.2938]
BRAZIL_DISCOUNT, BRAZIL_SPILL_COST = 0.9906, 0.001


def two_dams(chain: MarkovChain) -> LinearProblem:
    """SDDP.jl's `hydro_valley`. The factors are the price and the two inflows on offer."""
    flows = {}
    for factor, (dam, route) in enumerate(
        {"upper": {"upper": -1, "lower": 1}, "lower": {"lower": -1}}.items(), start=1
    ):
        flows[f"{dam} turbine"] = Flow(route, price=lambda step, x: x[:, 0], curve=TURBINE)
        flows[f"{dam} spill"] = Flow(route, price=-1_000)
        flows[f"{dam} rain"] = Flow({dam: 1}, high=lambda step, x, own=factor: x[:, own])
    dams = dict.fromkeys(["upper", "lower"], Inventory(200, start=200))
    return LinearProblem(steps=3, process=chain, inventories=dams, flows=flows)


def brazil(folder: Path, steps: int) -> LinearProblem:
    """Shapiro, Tekaya, da Costa and Soares (2013), from the files of lingquant/msppy's example.

    Its value is minus the cost.
    """

    def table(name: str, sep: str = ",") -> pd.DataFrame:
        return pd.read_csv(folder / f"{name}.csv", index_col=0, sep=sep)

    regions, discount = range(4), BRAZIL_DISCOUNT ** np.arange(steps)
    hydro, demand = table("hydro"), table("demand").to_numpy()[np.arange(steps) % 12]
    years = pd.concat([table(f"hist_{r}", ";") for r in regions], axis=1).dropna()
    history = years.to_numpy().reshape(len(years), len(regions), 12)
    inventories, flows, supply = {}, {}, {node: {} for node in range(5)}

    def add(name: str, node: int, flow: Flow) -> None:
        flows[name], supply[node][name] = flow, 1

    for r in regions:
        size, start = hydro.loc[f"StoredEnergy_{r}"]
        inventories[f"stored {r}"] = Inventory(size, start=start, inflow=lambda n, x, r=r: x[:, r])
        flows[f"spill {r}"] = Flow({f"stored {r}": -1}, price=-BRAZIL_SPILL_COST * discount)
        add(f"hydro {r}", r, Flow({f"stored {r}": -1}, high=hydro.loc[f"hydro_{r}", "UB"]))
        for plant, (least, most, cost) in table(f"thermal_{r}").iterrows():
            add(f"thermal {r}.{plant}", r, Flow(price=-cost * discount, low=least, high=most))
        for tier, (cost, depth) in table("deficit").iterrows():
            add(f"deficit {r}.{tier}", r, Flow(price=-cost * discount, high=depth * demand[:, r]))
    limits, costs = table("exchange").to_numpy(), table("exchange_cost").to_numpy()
    for a, b in np.argwhere(limits):
        add(f"{a} to {b}", b, Flow(price=-costs[a, b] * discount, high=limits[a, b]))
        supply[a][f"{a} to {b}"] = -1
    return LinearProblem(
        steps=steps,
        process=MarkovChain(BRAZIL_FIRST_INFLOWS, lambda step: history[:, :, step % 12]),
        inventories=inventories,
        flows=flows,
        constraints={
            f"demand {node}": Constraint(terms, equals=demand[:, node] if node in regions else 0)
            for node, terms in supply.items()
        },
    )
