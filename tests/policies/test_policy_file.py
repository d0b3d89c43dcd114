import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rlmc
from rlmc.models import arbitrage, hydro, microgrid, microgrid_basis
from tests.data import own_problems
from tests.examples import PAPER, shop
from tests.files import DATA

SITE = microgrid(steps=5, settlement="spread", temperature=np.float64(3))
CASES = {
    "local": (arbitrage(steps=10, rate=2), None),
    "later": (arbitrage(steps=10, rate=2), rlmc.RegressLater(PAPER, points=300)),
    "boxes": (arbitrage(steps=10, rate=2), rlmc.RegressLater(rlmc.Hypercubes(2, 2), points=300)),
    "exact": (arbitrage(steps=10, rate=2), rlmc.Quadrature(resolution=1)),
    "myopic": (hydro(steps=5), rlmc.Myopic()),
    "grid": (hydro(steps=5), rlmc.GridDiscretisation(paths=300, levels=4)),
    "random": (hydro(steps=5), rlmc.ControlRandomisation(paths=300)),
    "site": (SITE, rlmc.RegressLater(microgrid_basis(SITE), points=300)),
}
RELEASED = DATA / "policies"


def profits(policy):
    return rlmc.evaluate(policy, 50).samples


@pytest.fixture
def saved(tmp_path):
    rlmc.save(rlmc.solve(*CASES["later"]), path := tmp_path / "a policy.npz")
    return path


@pytest.mark.parametrize("name", CASES)
def test_a_loaded_policy_is_the_saved_one(name, tmp_path):
    policy = rlmc.solve(*CASES[name], seed=4)
    rlmc.save(policy, tmp_path / "policy")
    loaded = rlmc.load(tmp_path / "policy")
    np.testing.assert_array_equal(profits(loaded), profits(policy))
    assert repr(loaded) == repr(policy)
    assert [path.name for path in tmp_path.iterdir()] == ["policy"]


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*.npz")), ids=lambda path: path.stem)
def test_files_of_every_released_format_still_open(path):
    """Never regenerate these files: add new ones when the format changes."""
    then = json.loads(path.with_suffix(".json").read_text())
    _, _, own = path.stem.partition("_own_")
    policy = rlmc.load(path, getattr(own_problems, own)() if own else None)
    state = then["step"], then["factors"], then["inventory"]
    np.testing.assert_allclose(policy.decide(*state), then["controls"], atol=1e-9)
    np.testing.assert_allclose(policy.estimate(*state), then["estimates"], rtol=1e-9)


def test_a_released_policy_of_cuts_keeps_its_feasibility_cuts_and_its_bound():
    """Its file holds the duals that only the bound reads, and cuts that only some paths meet."""
    problem = own_problems.gated_lakes()
    stored = rlmc.certify(rlmc.load(RELEASED / "format2_own_gated_lakes.npz", problem), 400)
    fresh = rlmc.certify(rlmc.solve(problem), 400)
    assert stored.gap < 1e-3
    assert stored.value == pytest.approx(fresh.value, rel=1e-3)


def test_your_own_code_is_asked_for_and_checked(tmp_path):
    basis, path = rlmc.Functions(lambda step, x: [1, x[:, 0]]), tmp_path / "own.npz"
    policy = rlmc.solve(shop(), rlmc.RegressLater(basis, points=300))
    rlmc.save(policy, path)
    np.testing.assert_array_equal(profits(rlmc.load(path, shop(), basis)), profits(policy))
    for arguments, message in [
        ((), "your own problem"),
        ((shop(),), "your own functions"),
        ((shop(steps=5), basis), "steps or dimensions differ"),
        ((shop(terminal=None), basis), "terminal rewards differ"),
        ((shop(), rlmc.Functions(lambda step, x: [1, x[:, 0] ** 2])), "basis functions differ"),
    ]:
        with pytest.raises(ValueError, match=message):
            rlmc.load(path, *arguments)


def test_a_changed_model_is_not_mistaken_for_the_original(tmp_path):
    changed = replace(arbitrage(steps=10), terminal=None)
    rlmc.save(rlmc.solve(changed), tmp_path / "p")
    with pytest.raises(ValueError, match="your own problem"):
        rlmc.load(tmp_path / "p")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path, policy = tmp_path_factory.mktemp("damage") / "p", rlmc.solve(*CASES["later"])
    rlmc.save(policy, path)
    return path, path.read_bytes(), policy


@given(st.floats(0, 1, exclude_max=True), st.booleans())
def test_damage_is_named_or_harmless(original, where, cut):
    path, data, policy = original
    k = int(where * len(data))
    path.write_bytes(data[:k] if cut else data[:k] + bytes([data[k] ^ 0x55]) + data[k + 1 :])
    try:
        loaded = rlmc.load(path)
    except ValueError as error:
        assert "damaged" in str(error)
    else:  # the byte was a time stamp or the like
        np.testing.assert_array_equal(profits(loaded), profits(policy))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: {"tables": a["tables"][:, :2]}, "damaged.*do not match"),
        (lambda a: {"tables": a["tables"] * np.nan}, "damaged.*not finite"),
        (lambda a: {"tables": np.array([{}], object)}, "damaged"),
        (
            lambda a: {"header": a["header"].item().replace('"version": 2', '"version": 99')},
            "Upgrade",
        ),
    ],
)
def test_wrong_contents(saved, change, message):
    with np.load(saved) as file:
        arrays = dict(file)
    np.savez(saved, **arrays | change(arrays))
    with pytest.raises(ValueError, match=message):
        rlmc.load(saved)


def test_a_failed_save_leaves_the_earlier_file(saved, monkeypatch):
    def full(file, **arrays):
        file.write(b"half")
        raise OSError("No space left on device")

    before, policy = saved.read_bytes(), rlmc.load(saved)
    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(OSError, match="No space"):
        rlmc.save(policy, saved)
    assert saved.read_bytes() == before and len(list(saved.parent.iterdir())) == 1
