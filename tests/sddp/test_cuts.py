"""SDDP against published values, a linear programme over the whole tree, and quadrature."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rlmc
from benchmarks.published import brazil, two_dams
from rlmc import Constraint, Cuts, Flow, Inventory, LinearProblem, MarkovChain, Worth
from rlmc.sddp.foresight import plan_on_path
from rlmc.sddp.node_design import NodeSettings, nodes_for
from tests import scenario_tree
from tests.files import ROOT

DRY = [1, 0, 0]


def price(step, x):
    return x[:, 0]


def paid(step, x):
    return -x[:, 0] - 1


@pytest.mark.parametrize(
    ("chain", "published"),
    [
        (MarkovChain(DRY, lambda n: [[n + 1, 0, 0]]), 835.0),
        (MarkovChain(DRY, lambda n: [[n + 1, 0, 0], [n + 1, 20, 0], [n + 1, 50, 20]]), 838.33),
        (
            MarkovChain(
                DRY,
                lambda n: [[2, 0, 0], [1, 0, 0]] if n == 1 else [[3, 0, 0], [4, 0, 0]],
                lambda n: [[0.6, 0.4], [0.3, 0.7]] if n else [0.6, 0.4],
            ),
            851.8,
        ),
    ],
)
def test_two_dams_have_their_published_values(chain, published):
    result = rlmc.certify(rlmc.solve(two_dams(chain), accuracy=0.2), 100, bound_paths=50)
    assert [result.value, result.upper_bound] == pytest.approx([published] * 2, rel=1e-4)


def test_brazils_three_stages_have_their_published_cost():
    if not (folder := ROOT.parent / "shared" / "brazil").is_dir():
        pytest.skip("the third-party Brazilian data are not on this machine")
    result = rlmc.certify(rlmc.solve(brazil(folder, 3)), 300, bound_paths=100)
    assert [result.value, result.upper_bound] == pytest.approx([-782_309.19] * 2, rel=1e-4)


def random_valley(seed, q, volume=1.0, money=1.0):
    """Return a problem's parts: hard ends, a shared limit, and a chain with impossible moves."""
    rng, steps = np.random.default_rng(seed), 4
    states = np.column_stack([money * rng.uniform(10, 60, 3), volume * rng.uniform(0, 1, 3)])
    if rng.random() < 0.3:  # independent draws at one price, whose programmes share their duals
        states[:, 0], chances = states[0, 0], rng.dirichlet(np.ones(3))
    else:
        chances = rng.dirichlet(np.ones(3), 3) * (np.eye(3) + (rng.random((3, 3)) < 0.7) > 0)
    inventories, flows, net = {}, {}, {}
    for k in range(q):
        size, rate = volume * rng.uniform(1, 4), volume * rng.uniform(0.5, 1.5)
        end = [0, 0, 0, size * rng.choice([0, 0.7])]
        inventories[f"s{k}"] = Inventory(
            size,
            start=size * rng.random(),
            inflow=(lambda n, x: x[:, 1]) if rng.random() < 0.5 else 0.0,
            retained=rng.choice([1, 0.95]),
            minimum=end,
        )
        route = {f"s{k}": -1} | ({f"s{k + 1}": 1} if k + 1 < q and rng.random() < 0.5 else {})
        curve = [(0, 0), (rate / 2, rate / 2), (rate, 0.8 * rate)]
        flows[f"out{k}"] = Flow(route, price=price, curve=curve)
        flows[f"in{k}"] = Flow({f"s{k}": 0.9}, price=lambda n, x: -x[:, 0], high=rate)
        if rng.random() < 0.7:
            flows[f"spill{k}"] = Flow(route, price=-money)
        net |= {f"out{k}": 1, f"in{k}": -1}
    top = sum(own.capacity for own in inventories.values())
    rest = [(0, 0), (top / 3, 10 * top), (top, 15 * top)]
    return {
        "steps": steps,
        "process": MarkovChain(states[0], states, chances / chances.sum(-1, keepdims=True)),
        "inventories": inventories,
        "flows": flows,
        "constraints": {"line": Constraint(net, low=-volume * q / 4, high=volume * q / 2)},
        "terminal": [Worth(dict.fromkeys(inventories, 1), price=money, curve=rest)],
    }


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 6))
def test_value_and_bound_bracket_the_optimum_of_the_tree(seed, q):
    parts = random_valley(seed, q)
    best, problem = scenario_tree.optimum(**parts), LinearProblem(**parts)
    if best is None:
        with pytest.raises(ValueError, match=r"No policy is feasible.* at step \d"):
            rlmc.solve(problem)
        return
    policy = rlmc.solve(problem, Cuts(rounds=6))
    lower, upper = rlmc.evaluate(policy, 300, trajectories=True), rlmc.upper_bound(policy, 100)
    rounding = 1e-5 * abs(best)
    assert lower.value - 4 * lower.stderr - rounding < best < policy.estimate()[0] + rounding
    assert best < upper.value + 4 * upper.stderr + rounding
    assert upper.value - lower.value < 0.005 * abs(best)

    paths = lower.trajectories
    net = paths.filter(like="out").sum(axis=1) - paths.filter(regex="^in").sum(axis=1)
    assert net.between(-q / 4 - 1e-6, q / 2 + 1e-6).all()
    for name, own in parts["inventories"].items():
        moved = sum(paths[f] * flow.moves.get(name, 0) for f, flow in parts["flows"].items())
        after = own.retained * paths[name] + moved + paths["x2"] * callable(own.inflow)
        assert (after - paths[name].shift(-1)).abs().max() < 1e-6
        assert paths[name][paths["step"] == 4].min() > own.minimum[-1] - 1e-6


@pytest.mark.parametrize(("volume", "money"), [(1e9, 1e-5), (1e-4, 1e6)])
def test_units_do_not_matter(volume, money):
    best = scenario_tree.optimum(**random_valley(2, 3))
    policy = rlmc.solve(LinearProblem(**random_valley(2, 3, volume, money)), Cuts(rounds=6))
    assert policy.estimate()[0] == pytest.approx(best * volume * money, rel=1e-4)


@pytest.mark.parametrize(("huge", "dear"), [(1e9, 100), (1e12, 100), (np.inf, 1e9)])
def test_a_huge_number_for_no_limit_hides_nothing(huge, dear):
    parts = {
        "steps": 4,
        "process": MarkovChain(2, [[2], [9]], [0.5, 0.5]),
        "inventories": {
            "i": Inventory(min(huge, 1e8), start=10, inflow=price, minimum=[0, 0, 0, 12])
        },
        "flows": {
            "hydro": Flow({"i": -1}),
            "thermal": Flow(price=[-1, -2, -3, -4], high=26),
            "shortfall": Flow(price=-dear, high=huge),
        },
        "constraints": {
            "demand": Constraint({"hydro": 1, "thermal": 1, "shortfall": 1}, equals=27)
        },
        "terminal": [],
    }
    result = rlmc.certify(rlmc.solve(LinearProblem(**parts), Cuts(rounds=4)), 50, bound_paths=50)
    best = scenario_tree.optimum(**parts)
    assert [result.value, result.upper_bound] == pytest.approx([best] * 2, rel=1e-4)


@pytest.mark.parametrize(
    ("weights", "shifts", "noise"),
    [([0.5, 0.5], [-2, 2], 0), ([0.99, 0.01], [0, -8], 1e-8)],
    ids=["bounded", "a rare drought"],
)
def test_feasibility_cuts_follow_each_kind_of_shock(weights, shifts, noise):
    """It first sells all that the driest future leaves spare, and later any inflow above that."""
    problem = LinearProblem(
        steps=3,
        process=rlmc.Autoregression(
            0, slope=0, covariance=[noise] * 2, weights=weights, shifts=shifts
        ),
        inventories={
            "i": Inventory(100, start=50, inflow=lambda n, x: 10 + x[:, 0], minimum=[0, 0, 50])
        },
        flows={"sell": Flow({"i": -1}, price=[30, 20, 10])},
    )
    driest, spare = 10 + min(shifts), np.dot(weights, shifts) - min(shifts)
    best = 30 * (10 + 2 * driest) + (20 + 10) * spare
    result = rlmc.certify(rlmc.solve(problem, Cuts(rounds=3)), 2_000, bound_paths=500, tolerance=1)
    assert result.value == pytest.approx(best, abs=4 * result.stderr + 0.2)
    assert result.upper_bound + 4 * result.upper_stderr + 0.2 > best


def battery(process, steps=8, **more):
    flows = {
        "buy": Flow({"i": 1}, price=paid, high=1),
        "sell": Flow({"i": -1}, price=price, high=1),
    }
    parts = {"inventories": {"i": Inventory(3)}, "flows": flows} | more
    return LinearProblem(steps=steps, process=process, **parts)


def in_whole_units(process, steps=8):
    return rlmc.Problem(
        steps=steps,
        process=process,
        controls=rlmc.Finite([0, 1, -1]),
        transition=lambda n, i, u: i + u,
        reward=lambda n, x, i, u: -u[:, 0] * x[:, 0] - (u[:, 0] > 0),
        capacity=3,
        start_inventory=0,
    )


PRICE = rlmc.Autoregression(20, slope=0.7, intercept=6, covariance=25)


@pytest.mark.parametrize(("nodes", "widest"), [(3, 0.3), (None, 0.01)])
def test_the_bound_holds_for_the_true_process_however_few_the_nodes(nodes, widest):
    best = rlmc.optimum(in_whole_units(PRICE))
    policy = rlmc.solve(battery(PRICE), Cuts(rounds=4, nodes=nodes))
    result = rlmc.certify(policy, 400, bound_paths=400, tolerance=1)
    assert result.value - 4 * result.stderr < best < result.upper_bound + 4 * result.upper_stderr
    assert result.gap < widest and result.upper.rigorous
    assert rlmc.upper_bound(policy, 100, martingale=False).value > 1.5 * best


@pytest.mark.parametrize(
    "more",
    [
        {"covariance": [[4, -1.5], [-1.5, 1]]},
        {"covariance": [[4, 2], [2, 1]], "slope": 0.5},
        {"covariance": [4, 0], "slope": [[0.5, 0.3], [1, 0]]},
        {"covariance": [[1, 1], [9, 4]], "weights": [0.9, 0.1], "shifts": [[0, 0], [8, -3]]},
    ],
    ids=["correlated", "of rank one", "with a lag", "a mixture"],
)
def test_the_penalty_has_mean_zero(more):
    process = rlmc.Autoregression([1, 0], **{"slope": [0.8, 0.4]} | more)
    wet = {"i": Inventory(3, inflow=lambda n, x: np.exp(x[:, 1]))}
    nodes, rng = (
        nodes_for(battery(process, inventories=wet), NodeSettings(1, 20)),
        np.random.default_rng(0),
    )
    now = np.tile([2.0, -1.0], (40_000, 1))
    innovations = nodes.innovations(4, now, process.advance(4, now, rng))
    assert innovations.shape[1] > 8
    assert (np.abs(innovations.mean(axis=0)) < 4.5 * innovations.std(axis=0) / 200 + 1e-4).all()


def test_the_grid_takes_the_papers_reservoirs_and_cuts_agree():
    problem = rlmc.models.hydro(steps=6, step_hours=0.5, pieces=100)
    best = rlmc.optimum(rlmc.models.hydro(steps=6, step_hours=0.5), levels=(201, 101))
    assert "LocalRegressLater" in rlmc.solve(problem, accuracy=0.2).solver
    result = rlmc.certify(rlmc.solve(problem, Cuts(rounds=6)), 200, bound_paths=100)
    assert [result.value, result.upper_bound] == pytest.approx([best] * 2, rel=0.003)


def test_a_grid_searches_flows_under_a_constraint():
    chain = MarkovChain(20, [10, 20, 35])
    problem = battery(chain, 4, constraints={"line": Constraint({"buy": 1, "sell": 1}, high=1)})
    on_a_grid = rlmc.solve(problem, rlmc.LocalRegressLater(levels=4))
    assert on_a_grid.estimate() == pytest.approx(rlmc.solve(problem, accuracy=0.2).estimate())


def test_known_prices_are_solved_exactly():
    prices = 30 + 10 * np.sin(np.arange(9))
    problem = LinearProblem(
        steps=8,
        process=MarkovChain(prices[0], lambda n: prices[n]),
        inventories={f"s{k}": Inventory(1 + k / 3) for k in range(5)},
        flows={f"u{k}": Flow({f"s{k}": -1}, price=price, low=-1, high=1) for k in range(5)},
        constraints={"line": Constraint({f"u{k}": 1 for k in range(5)}, low=-2, high=3)},
    )
    result = rlmc.solve_to(problem, gap=0.01)
    assert result.reached and result.gap < 1e-6


def test_losses_at_negative_prices_are_not_burnt():
    chain = MarkovChain(-30, [-30, 10, 40])
    flows = {
        "buy": Flow({"i": 0.5}, price=lambda n, x: -x[:, 0], high=4, excludes="sell"),
        "sell": Flow({"i": -1}, price=price, high=1),
    }
    policy = rlmc.solve(
        battery(chain, 4, flows=flows, inventories={"i": Inventory(1)}), accuracy=0.2
    )
    with pytest.warns(rlmc.AccuracyWarning, match="at step 0 the reward is not concave: 'buy' and"):
        result = rlmc.certify(policy, 200, bound_paths=100)
    paths = rlmc.evaluate(policy, 100, trajectories=True).trajectories
    assert (paths["buy"] * paths["sell"]).max() == 0
    # The optimum by backward induction. An empty store may buy 2 to fill, and a full one sell 1.
    empty, full = np.zeros((2, 3))
    for _ in range(4):
        prices, later = np.array([-30, 10, 40]), (empty.mean(), full.mean())
        empty, full = (
            np.maximum(later[0], later[1] - 2 * prices),
            np.maximum(later[1], later[0] + prices),
        )
    assert result.value - 4 * result.stderr < empty[0] < result.upper_bound


def lossy_battery(steps, inventory, **more):
    flows = {
        "buy": Flow({"i": 0.5}, price=30, high=4, excludes="sell"),
        "sell": Flow({"i": -1}, price=-30, high=1),
    }
    return battery(MarkovChain(0, 0), steps, flows=flows, inventories={"i": inventory}, **more)


def test_the_best_plan_keeps_its_exclusions():
    plan = plan_on_path(lossy_battery(3, Inventory(1)), np.zeros((4, 1)))
    assert plan.value == pytest.approx(60 - 30 + 60)
    assert plan.inventory[:, 0] == pytest.approx([0, 1, 0, 1])


def test_no_plan_is_given_if_only_a_broken_exclusion_is_feasible():
    must_buy = {"must": Constraint({"buy": 1}, low=1)}
    problem = lossy_battery(1, Inventory(1, start=1), constraints=must_buy)
    with pytest.raises(ValueError, match="No plan was found"):
        plan_on_path(problem, np.zeros((2, 1)))


def test_a_curve_at_a_negative_price_pays_what_it_says():
    flows = {"run": Flow({"i": -1}, price=-10, curve=[(0, 0), (1, 1), (2, 1.2)])}
    more = {
        "inventories": {"i": Inventory(3, start=3)},
        "constraints": {"must": Constraint({"run": 1}, low=1)},
    }
    problem = battery(MarkovChain(0, 0), 1, flows=flows, **more)
    with pytest.warns(rlmc.AccuracyWarning, match="the curve of 'run' has a negative price"):
        result = rlmc.certify(rlmc.solve(problem, accuracy=0.1), 2, bound_paths=2)
    assert result.value == pytest.approx(-10) and result.upper_bound > -10


def test_an_infeasible_step_is_named_with_its_limits():
    demand = {"demand": Constraint({"sell": 1}, low=[0, 0, 0, 2, 0])}
    with pytest.raises(ValueError, match="at step 3, .*the limits on sell, demand.* Loosen"):
        rlmc.solve(battery(PRICE, 5, constraints=demand))


def test_an_unbounded_step_is_named_with_its_flows():
    flows = {"buy": Flow({"i": 1}, price=-5), "sell": Flow({"i": -1}, price=[1, 1, 9])}
    with pytest.raises(ValueError, match="step 2 has no limit.*buy and sell can grow"):
        rlmc.solve(battery(PRICE, 3, flows=flows))


def test_water_values_are_the_slopes_of_the_optimum():
    parts, more = random_valley(2, 3), random_valley(2, 3)
    more["inventories"]["s1"] = Inventory(
        **vars(own := parts["inventories"]["s1"]) | {"start": own.start + 1e-4}
    )
    slope = (scenario_tree.optimum(**more) - scenario_tree.optimum(**parts)) / 1e-4
    problem = LinearProblem(**parts)
    found = rlmc.solve(problem, Cuts(rounds=6)).water_values(
        0, problem.process.start, problem.start_inventory
    )
    assert found[0, 1] == pytest.approx(slope, rel=0.01)


def test_the_cores_do_not_change_a_policy(monkeypatch):
    fitted = [rlmc.solve(battery(PRICE), Cuts(rounds=2)).rule.pool.cuts[0]]
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 1)
    assert np.array_equal(*fitted, rlmc.solve(battery(PRICE), Cuts(rounds=2)).rule.pool.cuts[0])


@pytest.mark.parametrize("process", [PRICE, MarkovChain(20, [10, 20, 35])], ids=["law", "chain"])
def test_a_saved_policy_has_the_same_value_and_bound(process, tmp_path):
    ends_full = {"i": Inventory(3, minimum=[0, 0, 0, 3])}
    problem, file = battery(process, 4, inventories=ends_full), tmp_path / "policy.npz"
    rlmc.save(policy := rlmc.solve(problem, Cuts(rounds=2)), file)
    one, other = (
        rlmc.certify(p, 20, bound_paths=20, tolerance=9) for p in (policy, rlmc.load(file, problem))
    )
    assert (one.value, one.upper_bound) == (other.value, other.upper_bound)
    leaky = {"i": Inventory(3, minimum=[0, 0, 0, 3], retained=0.9)}
    with pytest.raises(ValueError, match="transitions differ"):
        rlmc.load(file, battery(process, 4, inventories=leaky))


def test_many_inventories_that_are_not_linear_are_refused_at_once():
    problem = rlmc.Problem(
        steps=24,
        process=PRICE,
        controls=rlmc.Continuous([-1] * 6, [1] * 6),
        transition=lambda n, i, u: i + u,
        reward=lambda n, x, i, u: -x[:, 0] * u.sum(axis=1) - (u**2).sum(axis=1),
        capacity=[5] * 6,
        start_inventory=0,
    )
    for solve in (rlmc.solve, rlmc.solve_to):
        with pytest.raises(ValueError, match="6 inventories are too many.*LinearProblem"):
            solve(problem)
    with pytest.raises(TypeError, match="LinearProblem"):
        rlmc.solve(problem, Cuts())


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"flows": {"u": Flow({"j": 1})}}, "u.moves names 'j'"),
        ({"flows": {"u": Flow(curve=[(0, 0), (1, 1), (2, 3)])}}, "not concave: at 1"),
        ({"flows": {"u": Flow(price=[1, 2])}}, "u.price must be a number or one for each of 8"),
        ({"flows": {"u": Flow(price=lambda n, x: np.nan * x[:, 0])}}, "u.price.. returned NaN"),
        ({"flows": {"u": Flow(low=2, high=1)}}, "'u' must be at least 2 and at most 1"),
        ({"flows": {"u": Flow(excludes="v")}}, "must name another flow"),
        ({"flows": {}}, "one or more names"),
        ({"inventories": {"i": Inventory(3, start=4)}}, "i.start must be at most 3"),
        ({"inventories": {"i": Inventory(3, minimum=4)}}, "After step 0, 'i' must hold"),
        ({"constraints": {"c": Constraint({"buy": 1})}}, "needs either equals"),
        ({"terminal": [Worth({"i": 1}, curve=[(0, 0), (2, 1)])]}, "from 0 to 3. Extend it"),
    ],
)
def test_a_mistake_in_the_parts_is_named(more, words):
    with pytest.raises((ValueError, TypeError), match=words):
        battery(PRICE, **more)


def test_a_grid_says_what_it_cannot_take():
    problem = battery(PRICE, inventories={"i": Inventory(3, inflow=lambda n, x: 0 * x[:, 0])})
    with pytest.raises(ValueError, match="Only rlmc.Cuts.*the inflow of 'i' depends"):
        rlmc.solve(problem, rlmc.LocalRegressLater())
