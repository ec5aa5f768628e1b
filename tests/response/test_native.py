"""Compiled kernels: found again, renewed when they must be, and never a reason to fail."""

import importlib
import sys

import numpy as np
import pytest

from locdsl.response import native
from locdsl.response.native import compiler, store

SOURCE = """
from locdsl.game.model import Floats
from locdsl.response.native import kernel

@kernel
def last(values: Floats, factor: float) -> float:
    return {}
"""
VALUES = np.array([1.0, 5.0])


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Load a kernel as a new process would. `start.compiled` counts compilations."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(native, "_linked", native._linked.__wrapped__)
    linked, compile_module, linkers = native._linked, compiler.compile_module, []
    monkeypatch.setattr(native, "_linked", lambda name: (linkers.append(linked(name)), linkers[-1])[1])

    def counting(module):
        load.compiled += 1
        return compile_module(module)

    def load(body="values[-1] * factor"):
        (tmp_path / "sample_kernel.py").write_text(SOURCE.format(body))
        sys.modules.pop("sample_kernel", None)
        importlib.invalidate_caches()
        return importlib.import_module("sample_kernel").last

    load.compiled = 0
    monkeypatch.setattr(compiler, "compile_module", counting)
    return load


def test_code_is_reused_until_it_is_damaged_or_edited_or_moved(start, tmp_path, monkeypatch):
    assert (start()(VALUES, 2), start()(VALUES, 3), start.compiled) == (10, 15, 1)
    (file,) = (tmp_path / "locdsl").iterdir()
    file.write_bytes(file.read_bytes()[:-40])
    assert (start()(VALUES, 2), start()(VALUES, 2), start.compiled) == (10, 10, 2)
    assert (start("values[-1] + factor")(VALUES, 2), start.compiled) == (7, 3)
    triple, _, _ = store._processor()
    monkeypatch.setattr(store, "_processor", lambda: (triple, "generic", ""))
    assert (start()(VALUES, 2), start.compiled) == (10, 4)


def test_a_cache_that_cannot_be_written(start, tmp_path):
    (tmp_path / "locdsl").write_text("a file, where the folder should be")
    last = start()
    assert last(VALUES, 2) == 10
    for misread in (VALUES.astype(np.float32), np.arange(4.0)[::2], np.ones((2, 2))):
        with pytest.raises(TypeError, match="contiguous"):
            last(misread, 2)


def test_a_kernel_that_needs_the_runtime_of_numba_is_refused(start):
    with pytest.raises(TypeError, match="may raise"):
        start("len(range(0, 9, int(factor))) * 1.0")(VALUES, 2)
