"""A case that cannot finish is refused early, with an estimate. Every clock here is a fake."""

import pickle

import pytest
import yaml

import rlmc
from rlmc.cli import main
from rlmc.sddp import feasibility
from rlmc.support import deadline
from rlmc.support.deadline import TooSlow, to_the_end, within
from rlmc.support.progress import progress
from rlmc.valuation import targets
from tests.examples import leaky

FLEET = {
    "calendar": {"first": "2027-04-01", "steps": 40, "step": "1h"},
    "stores": [{"name": name, "capacity": 2, "inject": 1, "withdraw": 1} for name in "ab"],
    "limit": {"buy": 1.5, "sell": 1.5},
    "price": {"forward": 60, "factors": [{"reversion": 1400, "volatility": 15}]},
}


class Clock:
    now = 0.0

    def spend(self, durations, later=0):
        for seconds in progress(durations, "items", later):
            self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    own = Clock()
    monkeypatch.setattr(deadline, "perf_counter", lambda: own.now + deadline.COMPILING.seconds)
    return own


@pytest.mark.parametrize(("each", "items"), [(0.01, 20_000), (2.0, 100)])
def test_a_hopeless_loop_soon_gives_the_time_of_the_whole_answer(clock, each, items):
    message = r"about 13 minutes.* 5 s allowed.*seconds=800"
    with pytest.raises(TooSlow, match=message) as caught, within(5):
        clock.now += 1
        clock.spend([each] * items, later=3)
    assert clock.now < 5.5 and caught.value.estimate == pytest.approx(1 + 4 * 200)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    with within(800):
        clock.spend([each] * items, later=3)


def test_slow_first_calls_are_not_extrapolated(clock):
    with within(0.001):
        clock.spend([3.0, 1.0] + [0.001] * 9_000, later=1)


def test_time_spent_compiling_is_not_extrapolated(clock, monkeypatch):
    with within(1):
        for _ in progress(range(100), "kernels", later=0):
            monkeypatch.setattr(deadline.COMPILING, "seconds", deadline.COMPILING.seconds + 5)
    assert deadline.working_time() == pytest.approx(0, abs=1e-9)


def test_nested_loops_count_their_time_once(clock):
    with within(5):
        for _ in progress(range(6), "batches", later=0):
            clock.spend([0.1] * 60)


def test_a_loop_that_may_stop_or_must_finish_is_not_refused(clock):
    clock.spend([10.0] * 100)
    with within(1):
        clock.spend([10.0] * 100, later=None)
        with to_the_end():
            clock.spend([10.0] * 100)


def test_a_finer_fit_that_is_too_slow_leaves_the_best_fit_so_far(clock, monkeypatch):
    fits = []

    def solve(*arguments, **options):
        if fits:
            clock.spend([10.0] * 100)
        fits.append(rlmc.solve(*arguments, **options))
        return fits[-1]

    monkeypatch.setattr(targets, "solve", solve)
    monkeypatch.setattr(targets.MeasuredFit, "seconds_for", lambda *_: 1e9)
    with pytest.warns(rlmc.AccuracyWarning, match="Time ran out"):
        result = rlmc.solve_to(leaky(), gap=1e-8, seconds=5)
    assert clock.now > 0 and not result.reached and [result.policy] == fits


@pytest.mark.parametrize(
    ("options", "status"), [(["--seconds", "5"], 2), (["--gap", "1%"], 2), (["--paths", "20"], 0)]
)
def test_the_command_refuses_only_under_a_time_limit(
    clock, monkeypatch, tmp_path, capsys, options, status
):
    search = feasibility._FeasibleSetSearch.run

    def slow_search(*arguments):
        clock.now += 2
        return search(*arguments)

    monkeypatch.setattr(feasibility._FeasibleSetSearch, "run", slow_search)
    (tmp_path / "case.yaml").write_text(yaml.safe_dump(FLEET))
    assert main(["solve", str(tmp_path / "case.yaml"), "--accuracy", "0.2", *options]) == status
    assert ("fewer or longer steps" in capsys.readouterr().err) == (status == 2)


@pytest.mark.parametrize("steps", [100, 8760])
def test_a_slow_search_is_refused_before_probing_or_within_its_first_step(clock, steps):
    def reward(step, x, inventory, controls):
        clock.now += 1e-6 * len(controls)
        return -(x * controls + controls**2).sum(axis=1)

    problem = rlmc.Problem(
        steps=steps,
        process=rlmc.Autoregression(0.0, slope=0.9, covariance=1),
        controls=rlmc.Continuous([-1.1, -1.1], [0.93, 0.93]),
        transition=lambda step, inventory, controls: inventory + controls,
        reward=reward,
        capacity=[8, 8],
        start_inventory=[5, 5],
    )
    with pytest.raises(TooSlow, match=r"linear=True; Finite controls"):
        rlmc.solve_to(problem, seconds=5)
    assert clock.now < 3
