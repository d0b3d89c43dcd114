"""Solvers and processes that a researcher writes, on the public base classes alone."""

import numpy as np
import pytest

import rlmc
from rlmc import study
from tests.examples import battery, shop


class Lines(rlmc.Solver):
    """Regress-now on a straight line in the price."""

    def __init__(self, paths=2000, levels=None):
        self.paths, self.levels = paths, levels

    def fit(self, problem, rng):
        x = problem.process.simulate(problem.steps, self.paths, rng)
        bellman, lines = rlmc.GridBellman(problem, x, self.levels), {}

        def continuation(step, factors):
            return lines[step] @ np.vander(factors[:, 0], 2).T

        value = bellman.terminal()
        for step in reversed(range(problem.steps)):
            lines[step] = np.linalg.lstsq(np.vander(x[step, :, 0], 2), value.T)[0].T
            value = bellman.maximise(step, continuation(step, x[step]))
        return rlmc.Fit(rlmc.GreedyRule(bellman, continuation))


class Later(rlmc.Solver):
    """Algorithm 3 on the public names, drawing its random numbers in the library's order."""

    def __init__(self, basis, points):
        self.basis, self.points = basis, points

    def fit(self, problem, rng):
        x = problem.process.simulate(problem.steps, self.points, rng)
        basis = self.basis.scaled_to(problem, x)
        alpha = basis.zero_coefficients(problem.steps)
        y = problem.capacity * rng.random((self.points, 1))
        value = problem.dynamics.terminal_reward(x[-1], y)
        for n in reversed(range(problem.steps)):
            alpha[n] = basis.regress(n + 1, x[n + 1], y, value)
            expected = basis.of_factors.expected(n, x[n], problem.process.law(n))
            y = problem.capacity * rng.random((self.points, 1))
            value = rlmc.maximise(problem, n, x[n], y, basis, alpha[n] @ expected).value
        return rlmc.Fit(rlmc.RegressLaterRule(problem, basis.families, alpha))


class Given(rlmc.Solver):
    def __init__(self, decide):
        self.decide = decide

    def fit(self, problem, rng):
        return rlmc.Fit(rlmc.DirectRule(problem, self.decide))


class ShopPrice(rlmc.Process):
    """The shop's own price, with its law hidden."""

    def __init__(self):
        super().__init__(10.0)

    def advance(self, step, factors, rng):
        return 4 + 0.6 * factors + 2 * rng.standard_normal(factors.shape)


@pytest.mark.parametrize("make", [shop, battery])
def test_your_own_regression_is_the_librarys_with_the_same_basis(make):
    ours = rlmc.solve(make(), Lines(levels=9))
    twin = rlmc.GridDiscretisation(rlmc.Polynomials(degree=1), paths=2000, levels=9)
    behind = rlmc.evaluate(ours, 500) - rlmc.evaluate(rlmc.solve(make(), twin), 500)
    np.testing.assert_allclose(behind.samples, 0, atol=1e-8)
    result = rlmc.certify(ours, 2000, bound_paths=200, tolerance=0.05)
    assert result.value < rlmc.optimum(make()) < result.upper_bound + 3 * result.upper_stderr


@pytest.mark.parametrize("make", [shop, battery])
@pytest.mark.parametrize("basis", [rlmc.Polynomials(degree=3), rlmc.Hypercubes(3, 2)], ids=repr)
def test_your_own_regress_later_is_the_librarys_and_can_be_saved(make, basis, tmp_path):
    rlmc.save(rlmc.solve(make(), Later(basis, 500)), tmp_path / "policy.npz")
    ours = rlmc.evaluate(rlmc.load(tmp_path / "policy.npz", make()), 200)
    twin = rlmc.evaluate(rlmc.solve(make(), rlmc.RegressLater(basis, points=500)), 200)
    np.testing.assert_allclose(ours.samples, twin.samples, atol=1e-8)
    assert ours.samples.std() < ours.profits.std()  # they are equal without a control variate


def test_maximise_agrees_with_trying_every_control():
    problem, rng = shop(), np.random.default_rng(0)
    x = problem.process.simulate(problem.steps, 50, rng)
    basis, held = rlmc.Polynomials().scaled_to(problem, x), problem.capacity * rng.random((50, 1))
    weights, best = 20 * rng.standard_normal((basis.sizes[1], 50)), np.full(50, -np.inf)
    for control in problem.controls.values:
        controls = np.tile(control, (50, 1))
        after = problem.transition(3, held, controls)
        total = problem.reward(3, x[3], held, controls)
        total = total + (weights * basis.of_inventory.values(4, after)).sum(axis=0)
        is_inside = (after[:, 0] >= 0) & (after[:, 0] <= problem.capacity)
        best = np.where(is_inside, np.maximum(best, total), best)
    np.testing.assert_allclose(rlmc.maximise(problem, 3, x[3], held, basis, weights).value, best)
    with pytest.raises(ValueError, match="must have the shapes"):
        rlmc.maximise(problem, 3, x[3], held, basis, weights.T)


def test_the_released_recurse_fills_its_tables_backwards():
    problem, rng = shop(), np.random.default_rng(0)
    bellman = rlmc.GridBellman(problem, problem.process.simulate(problem.steps, 6, rng), 5)
    expected, projection = rng.random((2, 6)), rng.random((6, 2)) / 6
    tables = np.zeros((problem.steps, 5, 2))
    tables[-1] = bellman.terminal() @ projection
    assert bellman.recurse(tables, expected, projection)
    np.testing.assert_allclose(tables[0], bellman.maximise(1, tables[1] @ expected) @ projection)
    assert tables[0].any()


def test_a_direct_rule_earns_what_its_closed_form_says():
    def buy_once(step, factors, inventory):
        return np.full(len(factors), float(step == 3))

    policy = rlmc.solve(shop(), Given(buy_once))
    with pytest.warns(rlmc.AccuracyWarning, match="gap is wide"):
        result = rlmc.certify(policy, 4000, bound_paths=100)
    assert result.value == pytest.approx(-0.3, abs=4 * result.stderr)  # the price's mean is 10
    assert np.isnan(policy.estimate()).all()


@pytest.mark.parametrize("process", [shop().process, ShopPrice()], ids=["known", "simulated"])
def test_compare_takes_your_solver_and_names_its_settings(process):
    ladders = {"lines": [Lines(20), Lines(2000)], "idle": [Given(lambda step, x, i: 0 * i)]}
    table = study.compare(rlmc.solve(shop(process=process)), ladders, paths=2000)
    assert table["setting"].tolist() == ["paths=20", "paths=2000", ""]
    assert table["behind"].idxmin() == 1
    assert abs(table["value"].iloc[2]) <= 4 * table["stderr"].iloc[2]


@pytest.mark.parametrize("make", [shop, battery])
def test_your_own_process_gets_a_bound_that_is_true_and_close(make):
    best, policy = rlmc.optimum(make()), rlmc.solve(make(process=ShopPrice()))
    result = rlmc.certify(policy, tolerance=0.1)
    assert result.value == pytest.approx(best, abs=4 * result.stderr)
    assert best - 3 * result.upper_stderr < result.upper_bound < 1.03 * best
    assert rlmc.upper_bound(policy, martingale=False).value > 1.3 * best


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda shape, rng: rng.standard_normal(), "every path the same draw"),
        (lambda shape, rng: np.random.default_rng(0).standard_normal(shape), "from `rng`"),
        (lambda shape, rng: np.random.default_rng().standard_normal(shape), "from `rng`"),
    ],
)
def test_faulty_draws_are_noticed(draw, message):
    process = rlmc.Simulated(10.0, lambda step, x, rng: 4 + 0.6 * x + draw(x.shape, rng))
    with pytest.warns(rlmc.AccuracyWarning, match=message):
        rlmc.solve(shop(process=process), rlmc.Myopic())


def test_a_value_above_a_rigorous_bound_is_never_silent():
    bonus = iter(np.linspace(1, 0, 10_000) ** 200)  # a reward that shrinks from call to call
    policy = rlmc.solve(
        shop(reward=lambda step, x, i, u: next(bonus), terminal=None), rlmc.Myopic()
    )
    with pytest.warns(rlmc.AccuracyWarning, match="bound lies below the value"):
        assert rlmc.certify(policy, 10, bound_paths=10, martingale=False).upper.rigorous


def test_a_solver_that_keeps_results_on_itself_spoils_no_earlier_policy():
    class Remembering(rlmc.Solver):
        def fit(self, problem, rng):
            self.when = rng.integers(12)
            return rlmc.Fit(rlmc.DirectRule(problem, lambda n, x, i: float(n == self.when)))

    solver = Remembering()
    policies = [rlmc.solve(shop(), solver, seed=seed) for seed in range(4)]
    assert len({rlmc.evaluate(policy, 5).value for policy in policies}) > 1
    assert policies[0].solver == "Remembering()"


class Forgetful(rlmc.Process):
    def __init__(self):
        pass


class Flat(ShopPrice):
    def advance(self, step, factors, rng):
        return factors[:, 0]


class Returning(rlmc.Solver):
    def __init__(self, make):
        self.make = make

    def fit(self, problem, rng):
        return self.make(rlmc.GridBellman(problem, problem.process.simulate(12, 5, rng), 3))


def run(solver, problem=None):
    return rlmc.evaluate(rlmc.solve(problem or shop(), solver), 10)


def ignoring_its_factors(bellman):
    return rlmc.Fit(rlmc.GreedyRule(bellman, lambda step, factors: bellman.terminal()))


def no_sales(step, x, i, u):
    return np.where(u[:, 0] < 0, -np.inf, 0.0)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: shop(process=Forgetful()), r"Call super\(\).__init__"),
        (lambda: shop(process=ShopPrice), "an instance of your own subclass"),
        (lambda: rlmc.solve(shop(process=Flat())), r"Flat drew at step 0 must have shape"),
        (lambda: run(Returning(lambda b: b)), r"must return rlmc.Fit\(rule\)"),
        (lambda: run(Returning(lambda b: b.maximise(3, np.ones((5, 3))))), r"shape \(3, 5\)"),
        (lambda: run(Returning(lambda b: b.maximise(12, b.terminal()))), "from 0 to 11"),
        (lambda: run(Returning(lambda b: b.maximise(3, np.nan * b.terminal()))), "holds NaN"),
        (lambda: run(Returning(lambda b: rlmc.GreedyRule(b, {}))), "must be a function"),
        (lambda: rlmc.solve(shop(), Returning(ignoring_its_factors)), "from the `factors`"),
        (lambda: study.compare(shop(), {"a": [Lines()]}), "takes a fitted policy"),
        (lambda: study.compare(rlmc.solve(shop()), {"a": Lines()}), "a list of solvers"),
        (lambda: rlmc.GridBellman(shop(), np.ones((13, 5))), r"shape \(13, points, 1\)"),
        (lambda: run(Given(lambda n, x, i: 0.5)), "is not among the problem's controls"),
        (lambda: run(Given(lambda n, x, i: 2.0), battery()), "is not among the problem's controls"),
        (lambda: run(Given(lambda n, x, i: 1.0)), "at step 4 .* takes the inventory outside"),
        (lambda: run(Given(lambda n, x, i: -1.0), shop(reward=no_sales)), "reward of -inf"),
        (lambda: rlmc.save(rlmc.solve(shop(), Lines(20)), "never"), "a file cannot hold"),
    ],
)
def test_a_mistake_in_your_own_code_is_named(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


X = shop().process.simulate(12, 20, np.random.default_rng(0))
BASIS, HELD, VALUES = rlmc.Polynomials().scaled_to(shop(), X), np.ones((20, 1)), np.ones(20)
WEIGHTS, ALPHA = np.ones((3, 20)), BASIS.zero_coefficients(12)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: BASIS.regress(1, X[1], HELD[:1], VALUES), "must have the shapes"),
        (lambda: BASIS.regress(1, X[1], HELD[:, 0], VALUES), "must have the shapes"),
        (lambda: BASIS.regress(1, X[1], HELD, VALUES[:, None]), "must have the shapes"),
        (lambda: BASIS.regress(1, X[1], HELD, -np.inf * VALUES), "step 1 hold NaN or infinity"),
        (lambda: rlmc.maximise(shop(), 1, X[1], HELD, rlmc.Polynomials(), WEIGHTS), "scaled_to"),
        (lambda: rlmc.maximise(shop(), 1, X[1], 99 * HELD, BASIS, WEIGHTS), "from 99 to 99"),
        (lambda: rlmc.maximise(shop(), 1, X[1], np.nan * HELD, BASIS, WEIGHTS), "from nan"),
        (lambda: rlmc.RegressLaterRule(shop(), BASIS, ALPHA), "Pass basis.families"),
        (lambda: rlmc.RegressLaterRule(shop(), BASIS.families, ALPHA.tolist()), "float64"),
        (lambda: rlmc.RegressLaterRule(shop(), BASIS.families, ALPHA.astype("f4")), "float64"),
        (lambda: rlmc.solve(shop(process=ShopPrice()), Later(rlmc.Polynomials(), 50)), "no Gauss"),
        (lambda: rlmc.Law([[1]], [1, 0.7], [[0], [0]], [[[1]], [[1]]]), "sum to 1"),
        (lambda: rlmc.Law([[1]], [1], [[0]], [[[-1]]]), "negative variance"),
    ],
)
def test_a_mistake_in_your_own_regress_later_is_named(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


@pytest.mark.parametrize(
    "name", ["slope", "weights", "shifts", "covariances", "drift", "covariance", "roots"]
)
def test_a_law_cannot_be_changed_in_place(name):
    array = getattr(shop().process.law(0), name)
    with pytest.raises(ValueError, match="read-only"):
        array += 1
