"""The compiled kernels: their mathematics, their cache, and their compiler."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from brian2 import metre, mmolar, ms, mV, second
from numpy.testing import assert_allclose
from scipy.special import exprel

import connectomes
import neuroenergetics as ne
from brian_models import IonMeanField, KDMeanField, Model, ResourceKuramoto
from neuroenergetics.protocols import ramp

FUNCTIONS = {
    **{f"{name}(x)": getattr(np, name) for name in ("exp", "expm1", "log", "log10", "log1p")},
    **{f"{name}(x)": getattr(np, name) for name in ("sqrt", "abs", "sign", "floor", "ceil")},
    **{f"{name}(x)": getattr(np, name) for name in ("sinh", "cosh", "tanh")},
    **{f"{name}(x)": getattr(np, name) for name in ("arcsin", "arccos", "arctan")},
    "exprel(x)": exprel,
    "int(x)": np.trunc,
    "clip(x, -1, 2)": lambda x: np.clip(x, -1, 2),
    "x**3": lambda x: x**3,
    "x**-2": lambda x: x**-2.0,
    "x**1.5": lambda x: x**1.5,
    "x**0.3": lambda x: x**0.3,
    "2**x": lambda x: 2**x,
    "int(x > 1 and not (x >= 5 or x == 2))": lambda x: (x > 1) & (x < 5) & (x != 2),
}
PERIODIC = {"sin(x)": np.sin, "cos(x)": np.cos, "tan(x)": np.tan, "x % 4": lambda x: x % 4}


def test_functions_match_numpy_to_the_last_places():
    functions = FUNCTIONS | PERIODIC
    lines = [f"f{i} = {code} : 1" for i, code in enumerate(functions)]
    model = Model.from_equations("\n".join(["dx/dt = 0/ms : 1", *lines]))
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(0, top, 2000) for top in (1, 10, 700, 1e6)])
    x = np.concatenate([x, 10 ** rng.uniform(-99, 99, 2000), [0, 1, 2, 5, 709.7, 710, 1e-310]])
    x = np.concatenate([x, -x])
    names = [f"f{i}" for i in range(len(functions))]
    ds = ne.simulate(model, 0.01 * ms, start={"x": x}, record=names).isel(time=0)
    for name, (code, function) in zip(names, functions.items(), strict=True):
        kept = abs(x) < (1e6 if code in PERIODIC else np.inf)
        with np.errstate(all="ignore"):
            expected = function(x[kept])
        assert_allclose(ds[name][kept], expected, rtol=1e-15, atol=1e-320, err_msg=code)


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    """The folder of an empty cache."""
    monkeypatch.setenv("NEUROENERGETICS_CACHE", str(tmp_path))
    return tmp_path / "kernels"


@pytest.mark.slow
def test_only_new_equations_compile(kernels):
    ne.simulate(KDMeanField(), 1)
    brain = connectomes.generated_brain(12)
    ne.simulate(KDMeanField(tau=np.arange(1, 13)), 1, network=brain, dt=0.02, record="g")
    ne.simulate(KDMeanField(K=3), 1, protocol=ramp("I", to=1, duration=1), noise={"v": 0.1})
    ne.sweep(KDMeanField(), 1, over={"tau": [1, 2]})
    assert len(list(kernels.glob("*/kernel.so"))) == 1
    for power in (1, 2):
        ds = ne.simulate(Model.from_equations(f"dx/dt = (t/ms)**{power}/ms : 1"), 1 * ms)
        assert ds.x[-1] == pytest.approx(1 / (power + 1))
    assert len(list(kernels.glob("*/kernel.so"))) == 3


@pytest.mark.slow
def test_processes_that_start_together_compile_once(kernels, tmp_path):
    compiler, log = tmp_path / "logging-c++", tmp_path / "calls"
    compiler.write_text(f'#!/bin/sh\necho "$@" >> "{log}"\nexec g++ "$@"\n')
    compiler.chmod(0o755)
    code = (
        "import neuroenergetics as ne, brian_models as b;"
        "print(ne.simulate(b.IonMeanField(), 500*b.IonMeanField().dt).V_m[-1].item())"
    )
    environments = [os.environ | {"CXX": str(compiler), "PYTHONHASHSEED": x} for x in "123"]
    processes = [
        subprocess.Popen([sys.executable, "-c", code], env=env, stdout=subprocess.PIPE)
        for env in environments
    ]
    [answer] = {float(process.communicate()[0]) for process in processes}
    assert -78 < answer < -70
    assert log.read_text().count("-shared") == 1


@pytest.mark.slow
def test_narrower_vectors_give_the_same_bits(monkeypatch):
    brain = connectomes.generated_brain(14)

    def results():
        ions = {"speed": 30 * metre / second, "noise": {"V_m": mV / ms**0.5}, "seed": 0}
        return [
            ne.simulate(IonMeanField(K_bath=14 * mmolar), 50 * ms, network=brain, **ions),
            ne.sweep(ResourceKuramoto(), 100, seeds=range(7), network=brain, workers=1),
        ]

    native = results()
    on_x86 = platform.machine() == "x86_64"
    for flag in ["-mno-avx512f", "-mno-avx2"] if on_x86 else ["-O1"]:
        monkeypatch.setenv("CXX", f"g++ {flag}")
        for ours, theirs in zip(native, results(), strict=True):
            xr.testing.assert_identical(ours, theirs)
    if on_x86:  # With SSE alone, nothing is fused.
        monkeypatch.setenv("CXX", "g++ -mno-avx")
        for ours, theirs in zip(native, results(), strict=True):
            xr.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_trouble_with_the_compiler_or_the_cache_is_explained(kernels, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(RuntimeError, match=r"needs a C\+\+ compiler.*no-such-compiler"):
        ne.simulate(KDMeanField(), 1)
    monkeypatch.setenv("CXX", "g++ -Dvec=")
    with pytest.raises(RuntimeError, match=r"(?s)failed:.*error.*Set CXX"):
        ne.simulate(KDMeanField(), 1)
    assert not list(kernels.glob("*/kernel.so"))
    monkeypatch.delenv("CXX")
    monkeypatch.setenv("NEUROENERGETICS_CACHE", __file__)
    with pytest.raises(OSError, match="Set NEUROENERGETICS_CACHE"):
        ne.simulate(KDMeanField(), 1)
