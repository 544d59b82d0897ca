import json

import matplotlib.image
import numpy as np
import pytest
from brian2 import metre, mmolar, ms, mV, second, um

import connectomes
import neuroenergetics as ne
from brian_models import KDMeanField
from neuroenergetics.cli import main
from neuroenergetics.cli.protocol_text import parse_protocol
from neuroenergetics.cli.quantities import parse_quantity
from neuroenergetics.protocols import jump, pulses, step, wait, when


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("neuroenergetics.runs.progress.QUIET_SECONDS", 1000)
    (tmp_path / "weights.csv").write_text("0,2,0\n0,0,1\n0,0,0\n")
    (tmp_path / "lengths.csv").write_text("0,30,0\n0,0,60\n0,0,0\n")


def simulate(line):
    return main(["simulate", *line.split()])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2.5e-1", -0.25),
        ("12.5mM", 12.5 * mmolar),
        (" 12.5 * mmolar ", 12.5 * mmolar),
        ("2s", 2 * second),
        ("3 m/s", 3 * metre / second),
        (".001/ms", 0.001 / ms),
        ("720*um**3", 720 * um**3),
        ("720 µm^3", 720 * um**3),
        ("0.5/(mV ms)", 0.5 / mV / ms),
        ("0.5/mV/ms", 0.5 / mV / ms),
        ("0.5mV/sqrt(ms)", 0.5 * mV / ms**0.5),
        ("0.5*mV*ms**-0.5", 0.5 * mV / ms**0.5),
    ],
)
def test_quantities_as_people_type_them(text, value):
    assert parse_quantity(text, "x") / value == pytest.approx(1)


@pytest.mark.parametrize("text", ["", "mV", "1,5", "nan", "1+1", "print(1)", "2*mV.dim", "3 mv"])
def test_other_text_is_refused(text):
    with pytest.raises(ValueError, match=r"^x (must be a number|has the unknown unit 'mv')"):
        parse_quantity(text, "x")


@pytest.mark.slow
def test_an_option_brings_its_parameters():
    assert simulate("EnergyMeanField 10ms --set tau_w=50ms --set neuron=MAdExp") == 0
    model = ne.model_of(ne.load("results/simulation.nc"))
    assert (model.neuron, model.tau_w) == ("MAdExp", 50 * ms)


@pytest.mark.slow
def test_a_neuron_with_a_preset():
    assert simulate("BufferedNeuron 15s --preset ischaemia --sample 10ms") == 0
    run = ne.load("results/simulation.nc")
    assert (run.spikes > 0).idxmax().item() == pytest.approx(14_120, abs=10)


def test_a_file_gives_the_same_run_as_python():
    status = simulate(
        "KDMeanField 300ms --network weights.csv --rows source --lengths lengths.csv --speed 3m/s "
        "--coupling 0.5 --set eta_bar=-3 --set eta_bar@0=1 --start C@2=0.5 --sample 0.1 "
        "--record r C --out a/b --name chain"
    )
    model = KDMeanField(eta_bar=[1, -3, -3])
    expected = ne.simulate(
        model,
        30,
        network=connectomes.read("weights.csv", rows="source", lengths="lengths.csv"),
        speed=3 * metre / second,
        coupling=0.5,
        start={"C": {2: 0.5}},
        sample=0.1,
        record=["r", "C"],
    )
    assert status == 0
    assert ne.load("a/b/chain.nc").equals(expected)
    assert matplotlib.image.imread("a/b/chain.png").std() > 0.1


@pytest.mark.slow
def test_a_models_json_with_noise_a_protocol_and_bold_gives_the_same_run_as_python(tmp_path):
    model = KDMeanField(eta_bar=-5)
    (tmp_path / "mine.json").write_text(model.to_json())
    line = (
        "mine.json 300ms --network weights.csv --rows source --normalise --noise v=0.1 --seed 1 "
        "--noise r@1=0.2 --clip r --bold v --bold-baseline=-2 --bold-scale 4 --sample 1 --average"
    )
    first = "wait(50 ms) >> step(I, by=1e-1, duration=0.1s, regions=[0, 2]) + jump('C', by=-.2)"
    also = "pulses('K', to=3, width=1, period=20*ms, count=2)"
    assert main(["simulate", *line.split(), "--protocol", first, "--protocol", also]) == 0
    protocol = wait(5) >> step("I", by=0.1, duration=10, regions=[0, 2]) + jump("C", by=-0.2)
    expected = ne.simulate(
        model,
        30,
        network=connectomes.normalised(connectomes.read("weights.csv", rows="source")),
        noise={"v": 0.1, "r": {1: 0.2}},
        seed=1,
        clip="r",
        bold=ne.Bold("v", baseline=-2, scale=4),
        sample=1,
        average=True,
        protocol=protocol + pulses("K", to=3, width=1, period=2, count=2),
    )
    assert ne.load("results/simulation.nc").equals(expected)


@pytest.mark.parametrize("condition", ["V_m > -50mV", "'V_m > -50 * mV'"])
def test_a_closed_loop_as_text(condition):
    typed = parse_protocol(f"when({condition}, wait(1ms) >> jump(V_m, by=-5mV), wait=5ms)")
    expected = when("V_m > -50 * mV", wait(1 * ms) >> jump("V_m", by=-5 * mV), wait=5 * ms)
    assert repr(typed) == repr(expected)


def test_kuramoto_on_the_allen_brain(allen_folder):
    line = "ResourceKuramoto 20 --network allen:ranjan-gandhi --seed 0 --set adaptive=true"
    assert simulate(f"{line} --record R") == 0
    assert ne.load("results/simulation.nc").R[399] == pytest.approx(0.0275181397, abs=1e-9)


def test_a_division_gets_its_own_value_with_a_unit():
    line = "IonMeanField 2ms --network generated --set K_bath=5mM --set K_bath@Thalamus=0.012molar"
    assert simulate(f"{line} --record V_m") == 0
    result = ne.load("results/simulation.nc")
    K_bath = json.loads(result.attrs["parameters"])["K_bath"]
    np.testing.assert_allclose(K_bath, np.where(result.division == "Thalamus", 12, 5))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("KDMeanfield 1", "Did you mean 'KDMeanField'"),
        ("KDMeanField 1 --set tua=3", "Did you mean 'tau'"),
        ("KDMeanField 1 --set tau", "NAME=VALUE"),
        ("KDMeanField 1 --set tau=3ms", "tau must be a plain number"),
        ("KDMeanField 1 --set tau@A=3", "needs --network"),
        ("KDMeanField 1 --network generated --set tau@Talamus=3", "Did you mean 'Thalamus'"),
        ("KDMeanField 1 --start c=0.3", "Did you mean 'C'"),
        ("KDMeanField 1 --network weights.csv", "--rows source"),
        ("KDMeanField 1 --network generated --rows source", "is for a connectome file"),
        ("KDMeanField 1 --network missing.csv", "missing.csv"),
        ("ResourceKuramoto 1 --network generated --set resources=full", "resources must be one of"),
        ("KDMeanField 1 --protocol stp(I,by=1)", "Did you mean 'step'"),
        ("KDMeanField 1 --protocol step(I,by=1", "Cannot read"),
        ("KDMeanField 1 --protocol step(I,size=1)", "unexpected keyword argument 'size'"),
        ("KDMeanField 1 --protocol step(I,by=print(1))", "must be a number"),
        ("KDMeanField 1 --protocol os.getcwd()", "is not a protocol"),
        ("KDMeanField 1 --bold-scale 2", "needs --bold"),
        ("KDMeanField 2000 --bold v --set eta_bar=-5", "--bold-baseline"),
        ("KDMeanField 100 --noise r=1 --seed 1", "--clip r"),
        ("KDMeanField 1 --noise V=1", "Did you mean 'v'"),
        ("weights.csv 1", "weights.csv must hold what model.to_json() gives"),
        ("missing.json 1", "missing.json"),
        ("ResourceKuramoto 1", "needs --network"),
        ("IonMeanField 100", "duration must be in a unit such as ms"),
    ],
)
def test_a_mistake_gets_one_line_and_spoils_no_result(line, message, capsys, tmp_path):
    earlier = tmp_path / "simulation.nc"
    earlier.write_text("earlier")
    assert simulate(f"{line} --out .") == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
    assert earlier.read_text() == "earlier"


def test_a_second_run_loses_no_earlier_result(tmp_path):
    for tau in (5, 6, 7):
        assert simulate(f"KDMeanField 1 --set tau={tau}") == 0
    files = ("simulation.1.nc", "simulation.2.nc", "simulation.nc")
    assert [ne.model_of(ne.load(f"results/{name}")).tau for name in files] == [5, 6, 7]
    assert len(list(tmp_path.glob("results/*.png"))) == 3
