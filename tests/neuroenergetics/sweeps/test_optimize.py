"""Searches find optima that are known in closed form, repeat exactly, and resume."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from brian2 import ms, mV

import connectomes
import neuroenergetics as ne
from brian_models import KDMeanField, Model
from neuroenergetics.protocols import pulses, step

LEAK = Model.from_equations("dx/dt = (I - x)/tau : volt", I=0 * mV, tau=1 * ms)
SQUARE = Model.from_equations("dx/dt = a*x**2/ms : 1", start={"x": 1}, a=1.0)
SMALL = {"population": 8, "generations": 3}


@pytest.mark.slow
def test_a_parameter_and_a_protocol_are_recovered_and_kept(tmp_path):
    def miss(run):
        return np.abs(run.x.values - 3 * (1 - np.exp(-run.time.values / 2))).max()

    def push(size):
        return step("I", to=size)

    over = {"tau": (0.1 * ms, 20 * ms), "size": (0 * mV, 10 * mV)}
    found = ne.optimize(LEAK, 8 * ms, over=over, log="tau", protocol=push, score=miss, sample=ms)
    assert found.best["tau"] / ms == pytest.approx(2, rel=1e-3)
    assert found.best["size"] / mV == pytest.approx(3, rel=1e-3)
    assert found.history.sizes == {"candidate": 16 * 31}
    assert (found.history.tau[:16] < 2**0.5).sum() == 8  # Half lie below the geometric middle.
    ne.save(found, tmp_path / "found.nc")
    kept = ne.load(tmp_path / "found.nc")
    xr.testing.assert_identical(kept.history, found.history)
    again = ne.simulate(kept.model, 8 * ms, protocol=push(kept.best["size"]), sample=ms)
    assert miss(again) == kept.score == found.history.score.min()
    assert repr(kept) == repr(found)
    assert [ax.get_xlabel() for ax in kept.plot().axes[1:3]] == ["tau (ms)", "size (mV)"]


def test_the_score_is_the_mean_across_subjects_and_seeds():
    subjects = [connectomes.generated_brain(26, seed=seed) for seed in (0, 1)]
    options = {"seeds": [3, 4], "noise": {"C": 0.01}}
    found = ne.optimize(
        KDMeanField(),
        0.2,
        over={"coupling": (0, 2), "noise_v": (0, 0.1)},
        across={"network": subjects},
        score=lambda run: run.v.std(),
        population=5,
        generations=1,
        **options,
    )
    runs = ne.sweep(KDMeanField(), 0.2, over={"network": subjects}, **options | found.settings)
    assert runs.v.std(["time", "region"]).mean() == pytest.approx(found.score, rel=1e-12)


def test_whole_numbers_and_words():
    def train(count, sign):
        size = {"up": mV, "down": -mV}[sign]
        return pulses("I", to=size, width=0.1 * ms, period=0.2 * ms, count=count)

    over = {"count": range(1, 7), "sign": ["up", "down"]}
    found = ne.optimize(
        LEAK, 2 * ms, over=over, protocol=train, score=lambda run: run.x.min(), generations=3
    )
    assert found.best == {"count": 6, "sign": "down"}


def search(**options):
    usual = {"over": {"a": (-2, 0)}, "score": lambda run: abs(run.x.values[-1] - 0.5)}
    return ne.optimize(SQUARE, 1 * ms, **usual | SMALL | options)


def test_the_seed_decides_and_the_workers_do_not():
    xr.testing.assert_identical(search(workers=1).history, search(workers=3).history)
    assert search(seed=1).best != search().best


def test_a_search_goes_on_from_its_folder(tmp_path, computed):
    search(folder=tmp_path, generations=2)
    computed.clear()
    resumed = search(folder=tmp_path)
    assert len(computed) <= 8
    xr.testing.assert_identical(resumed.history, search().history)
    assert search(folder=tmp_path, score=lambda run: -run.x.values[-1]).best["a"] > -0.2


def test_candidates_that_fail_count_as_the_worst():
    def score(run):
        return np.nan if run.a < -1 else -run.a

    with pytest.warns(RuntimeWarning, match="candidates failed, and count as the worst"):
        found = search(over={"a": (-3, 3)}, score=score)
    history = found.history
    assert 0.5 < found.best["a"] < 1.02
    assert {*history.failure[history.a < -1].values} == {"The score is nan."}
    assert "non-finite" in history.failure[int(history.a.values.argmax())].item()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"over": {}}, "dict of bounds"),
        ({"over": {"a": 1}}, r"bounds as \(low, high\)"),
        ({"over": {"a": [1, 2, 3]}}, "use sweep"),
        ({"over": {"a": (0, -1)}}, "must rise"),
        ({"over": {"a": (0 * mV, mV)}}, "plain number"),
        ({"over": {"coupling": (0, 1)}}, "needs a network"),
        ({"over": {"network": (0, 1)}}, "across="),
        ({"over": {"a": (5, 6)}}, "Every candidate of the first generation failed"),
        ({"log": "a"}, "above zero"),
        ({"population": 2}, "5 or more"),
        ({"netwrk": None}, "Did you mean 'network'"),
        ({"score": lambda run: run.x}, "one real number"),
        ({"score": lambda run: np.inf}, "has a finite score"),
        ({"score": lambda run: int("mine")}, "invalid literal"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((TypeError, ValueError, ne.SimulationError), match=message):
        search(**mistake)


KILLED = """
import os, signal, sys
import neuroenergetics as ne
from brian_models import KDMeanField
from neuroenergetics.sweeps import workers

batches, integrate = [], workers.integrate
def counted(*arguments):
    batches.append(1)
    if len(batches) == int(sys.argv[1]):
        os.kill(os.getpid(), signal.SIGKILL)
    return integrate(*arguments)
workers.integrate = counted

TARGET = {"C": 0.4}
options = {"over": {"tau": (5, 12)}, "population": 8, "generations": 4, "workers": 1}
score = lambda run: abs(run.C[-1] - TARGET["C"])
found = ne.optimize(KDMeanField(), 1, score=score, folder="runs", **options)
print(len(batches))
assert found.history.identical(ne.optimize(KDMeanField(), 1, score=score, **options).history)
"""


@pytest.mark.slow
def test_a_killed_search_resumes(tmp_path):
    def run(fatal_batch):
        command = [sys.executable, "-c", KILLED, str(fatal_batch)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    assert run(4).returncode == -9
    resumed = run(0)
    assert (resumed.returncode, resumed.stdout) == (0, "2\n"), resumed.stderr
