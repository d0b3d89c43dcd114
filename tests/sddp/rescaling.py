"""Random small linear problems, and the same problems with one quantity in another unit."""

from dataclasses import replace

import numpy as np

from rlmc import Constraint, Flow, Inventory, MarkovChain, Worth

# The market of `random_parts` never needs more than this of its spare plant, or of a shortfall.
AMPLE = 50.0


def random_parts(seed, penalty=3.0):
    """Return a problem's parts: stores, and a plant to build, that serve a random demand.

    A shortfall costs `penalty` times the highest price. The factors are the price, the inflow and
    the demand.
    """
    rng = np.random.default_rng(seed)
    states = rng.uniform([10, 0, 0.5], [60, 1, 3], (3, 3))
    inventories = {"plant": Inventory(AMPLE)}
    flows = {
        "build": Flow({"plant": 1}, price=-rng.uniform(5, 30)),
        "run": Flow(price=-rng.uniform(1, 20)),
        "shortfall": Flow(price=-60 * penalty, high=AMPLE),
    }
    supply = {"run": 1, "shortfall": 1}
    for k in range(rng.integers(1, 3)):
        size, rate = rng.uniform(1, 4), rng.uniform(0.5, 1.5)
        inventories[f"s{k}"] = Inventory(
            size,
            start=size * rng.choice([0, 0.6]),
            inflow=(lambda n, x: x[:, 1]) if rng.random() < 0.5 else 0.0,
            retained=rng.choice([1, 0.95]),
            minimum=[0, 0, rng.choice([0, 0.7])],
        )
        curve = [(0, 0), (rate / 2, rate / 2), (rate, 0.8 * rate)]
        flows[f"sell{k}"] = Flow({f"s{k}": -1}, price=lambda n, x: x[:, 0], curve=curve)
        flows[f"buy{k}"] = Flow({f"s{k}": 0.9}, price=lambda n, x: -x[:, 0], high=rate)
        flows[f"use{k}"] = Flow({f"s{k}": -1})
        supply[f"use{k}"] = rng.uniform(0.5, 1)
    return {
        "steps": 3,
        "process": MarkovChain(states[0], states, rng.dirichlet(3 * np.ones(3))),
        "inventories": inventories,
        "flows": flows,
        "constraints": {
            "demand": Constraint(supply, low=lambda n, x: x[:, 2] * (n > 0)),
            "size": Constraint({"run": 1, "plant": -1}, high=0),
        },
        "terminal": [Worth({"s0": 1}, curve=[(0, 0), (1, 30), (4, 45)])],
    }


def times(parameter, factor):
    if callable(parameter):
        return lambda n, x: factor * parameter(n, x)
    return factor * np.asarray(parameter, float)


def scaled(part, factor, *fields):
    return replace(part, **{field: times(getattr(part, field), factor) for field in fields})


def with_term(part, field, name, factor):
    terms = getattr(part, field)
    return replace(part, **{field: {k: a * (factor if k == name else 1) for k, a in terms.items()}})


def each(parts, change):
    return {name: change(part) for name, part in parts.items()}


def inventory_unit(parts, name, factor):
    own = scaled(parts["inventories"][name], factor, "inflow", "minimum", "maximum")
    own = replace(own, capacity=factor * own.capacity, start=factor * own.start)
    return parts | {
        "inventories": parts["inventories"] | {name: own},
        "flows": each(parts["flows"], lambda f: with_term(f, "moves", name, factor)),
        "constraints": each(
            parts["constraints"], lambda c: with_term(c, "terms", name, 1 / factor)
        ),
        "terminal": [with_term(w, "terms", name, 1 / factor) for w in parts["terminal"]],
    }


def flow_unit(parts, name, factor):
    own = scaled(scaled(parts["flows"][name], factor, "low", "high"), 1 / factor, "price")
    own = replace(own, moves={k: a / factor for k, a in own.moves.items()})
    return parts | {
        "flows": parts["flows"]
        | {name: own if own.curve is None else scaled(own, factor, "curve")},
        "constraints": each(
            parts["constraints"], lambda c: with_term(c, "terms", name, 1 / factor)
        ),
    }


def constraint_unit(parts, name, factor):
    own = scaled(parts["constraints"][name], factor, "low", "high")
    own = replace(own, terms={k: factor * a for k, a in own.terms.items()})
    return parts | {"constraints": parts["constraints"] | {name: own}}


def money_unit(parts, name, factor):
    return parts | {
        "flows": each(parts["flows"], lambda f: scaled(f, factor, "price")),
        "terminal": [scaled(w, factor, "price") for w in parts["terminal"]],
    }


def factor_unit(parts, column, factor):
    chain, units = parts["process"], np.where(np.arange(3) == column, factor, 1.0)

    def reading(part, field):
        given = getattr(part, field)
        if not callable(given):
            return part
        return replace(part, **{field: lambda n, x: given(n, x / units)})

    return parts | {
        "process": MarkovChain(chain.start * units, chain.states * units, chain.chances),
        "inventories": each(parts["inventories"], lambda i: reading(i, "inflow")),
        "flows": each(parts["flows"], lambda f: reading(f, "price")),
        "constraints": each(parts["constraints"], lambda c: reading(c, "low")),
    }


def unused_capacity(parts, name, factor):
    roomy = Inventory(AMPLE * max(factor, 1 / factor))
    return parts | {"inventories": parts["inventories"] | {name: roomy}}


def unused_limit(parts, name, factor):
    roomy = replace(parts["flows"][name], high=AMPLE * max(factor, 1 / factor))
    return parts | {"flows": parts["flows"] | {name: roomy}}


# Each way to rescale, with the quantities that it may be applied to.
RESCALINGS = {
    inventory_unit: ["plant", "s0"],
    flow_unit: ["build", "run", "shortfall", "sell0", "buy0", "use0"],
    constraint_unit: ["demand", "size"],
    money_unit: [None],
    factor_unit: [0, 1, 2],
    unused_capacity: ["plant"],
    unused_limit: ["build", "run", "shortfall", "use0"],
}
