"""A NEST with MPI, on two ranks of this machine. `.ci/build-nest-mpi` builds one."""

import os
import pickle
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from benchmarks.measure import MPI_PYTHON, on_ranks
from tests.test_docs import ROOT, code_of

SCRIPT = Path(__file__).with_name("on_ranks.py")

pytestmark = [
    pytest.mark.release,
    pytest.mark.skipif(not os.environ.get(MPI_PYTHON), reason=f"needs {MPI_PYTHON}"),
]


def start(ranks, folder, *arguments):
    command = on_ranks(ranks, *arguments)
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def found_by(ranks, threads, folder):
    job = start(ranks, folder, SCRIPT, "agree", threads)
    assert job.returncode == 0, job.stdout[-2000:] + job.stderr[-4000:]
    return [pickle.loads((folder / f"{rank}.pickle").read_bytes()) for rank in range(ranks)]


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    """What each of two ranks found. They start first, so that they also compile."""
    return found_by(2, 1, tmp_path_factory.mktemp("ranks"))


@pytest.fixture(scope="module")
def one(two, tmp_path_factory):
    return found_by(1, 2, tmp_path_factory.mktemp("threads"))[0]


def test_every_rank_has_the_whole_result_of_one_with_two_threads(two, one):
    assert len(one["script"]["time"]) == 20
    for rank in two:
        for run, expected in zip(rank["runs"], one["runs"], strict=True):
            assert {*expected.spike_cell.values % 2} == {0, 1}
            xr.testing.assert_identical(run, expected)
        np.testing.assert_equal(rank["script"], one["script"])


def test_a_rank_holds_only_its_own_synapses(two, one):
    shares = [rank["synapses"] for rank in two]
    assert sum(shares) == one["synapses"]
    assert max(shares) < 0.55 * one["synapses"]


def test_ranks_share_a_fresh_seed_and_refuse_different_ones(two, one):
    for name in ("fresh", "phases"):
        xr.testing.assert_identical(two[0][name], two[1][name])
        assert two[0][name].attrs["seed"] != one[name].attrs["seed"]
    assert all("ranks differ in seed" in rank["refusal"] for rank in two)


def test_each_rank_saves_a_whole_file_and_one_draws(two):
    assert [rank["written"] for rank in two] == [1, 1]
    assert [rank["bar"] for rank in two] == [True, False]
    for rank in two:
        xr.testing.assert_equal(rank["loaded"], rank["runs"][0])


def test_a_failure_on_all_ranks_can_be_caught(two, one):
    assert one["failed"].sizes["time"] == 3
    for rank in two:
        xr.testing.assert_identical(rank["failed"], one["failed"])


@pytest.mark.usefixtures("two")
@pytest.mark.parametrize(
    ("case", "cause"),
    [("fail_in_the_script", "IndexError"), ("fail_in_a_cell", "K_o reached zero")],
)
def test_an_error_on_one_rank_ends_the_job(case, cause, tmp_path):
    job = start(2, tmp_path, SCRIPT, case, 1)
    assert job.returncode == 1  # That of mpirun's time limit is 110.
    assert cause in job.stderr


@pytest.mark.usefixtures("two")
def test_the_cluster_page_runs_on_two_ranks(tmp_path):
    (tmp_path / "page.py").write_text(code_of(ROOT / "docs" / "cluster.md"))
    job = start(2, tmp_path, "page.py")
    assert job.returncode == 0, job.stderr[-4000:]
    assert [path.name for path in sorted(tmp_path.iterdir())] == ["brain.nc", "page.py"]
