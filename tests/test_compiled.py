"""Kernels still run on a numba that has moved everything outside its public interface."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest

from rlmc.support import compiled, numba_extras


def missing(name):
    raise ImportError(name)


def emptied(name):
    return SimpleNamespace()


@pytest.mark.parametrize("import_module", [missing, emptied])
def test_kernels_run_without_numbas_internals(import_module, monkeypatch, tmp_path):
    monkeypatch.setattr(numba_extras, "import_module", import_module)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba_extras, "_is_ours", lambda event: True)  # so that it would be timed
    clock = numba_extras.CompileClock()
    clock.listen()

    @compiled.inline
    def square(x):
        return x * x

    @compiled.kernel
    def sum_of_squares(values):
        total = 0.0
        for value in values:
            total += square(value)
        return total

    assert "_nrt" not in square.targetoptions
    assert sum_of_squares(np.array([3.0, 4.0])) == 25
    assert clock.seconds == 0
    assert list(tmp_path.rglob("*.nbi"))


def test_only_options_that_numba_has_are_passed():
    assert numba_extras.known_options({"nogil": True, "withdrawn": True}) == {"nogil": True}


def test_a_kernel_with_another_kind_of_cache_is_left_alone():
    kernel = SimpleNamespace(_cache=SimpleNamespace(write=print))
    numba_extras.ignore_cache_failures(kernel, "kernel")
    assert vars(kernel._cache) == {"write": print}


def test_loading_a_kernel_from_its_cache_counts_as_start_up(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def double(x):
        return 2 * x

    compiled.kernel(double)(1.0)
    clock, again = numba_extras.CompileClock(), compiled.kernel(double)
    clock.listen()
    assert again(1.0) == 2 and again.stats.cache_hits
    after_loading = clock.seconds
    assert again(2.0) == 4 and clock.seconds == after_loading > 0
    assert capsys.readouterr().err == ""
