"""NWB files as pynwb writes them, the formats of Neo, and files that are too large."""

import pickle
import struct
import time
import tracemalloc
from datetime import UTC, datetime

import h5py
import neo
import numpy as np
import pytest
import quantities as pq
from brian2 import ms, pA
from numpy.testing import assert_allclose
from pynwb import NWBHDF5IO, NWBFile, icephys

from neuroenergetics.fitting import read
from tests.neuroenergetics.fitting.abf_files import write_abf

TIME = np.arange(1000) / 10
STEP = 50.0 * ((TIME >= 20) & (TIME < 60))
VOLTAGE = np.round(-70 + np.sin(TIME / 9), 3)


def nwb(path, *sweeps, numbered=True, processed=False):
    """Each sweep is given as changes to its response and to its stimulus."""
    file = NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    device = file.create_device(name="amplifier")
    electrode = file.create_icephys_electrode(name="a", description="", device=device)
    for i, (response, stimulus) in enumerate(sweeps):
        both = {"electrode": electrode, "gain": 1.0, "rate": 1e4, "starting_time": 5.0 * i}
        both |= {"sweep_number": np.uint32(i)} if numbered else {}
        response = both | {"name": f"V{i}", "data": VOLTAGE, "conversion": 1e-3} | response
        stimulus = both | {"name": f"I{i}", "data": STEP, "conversion": 1e-12} | stimulus
        file.add_acquisition(icephys.CurrentClampSeries(**response))
        file.add_stimulus(icephys.CurrentClampStimulusSeries(**stimulus))
    if processed:
        file.create_processing_module("icephys", "filtered").add(
            icephys.CurrentClampSeries(**response)
        )
    with NWBHDF5IO(path, "w") as io:
        io.write(file)
    return path


@pytest.mark.parametrize("numbered", [True, False])
def test_an_nwb_stimulus_is_placed_by_its_starting_time(tmp_path, numbered):
    stamps = {"rate": None, "starting_time": None, "timestamps": 15.01 + TIME / 1000}
    stimuli = [{"starting_time": 0.01}, {"starting_time": 4.99}]
    stimuli += [{"starting_time": 10.03, "data": STEP[200:600]}, stamps]
    sweeps = [({"bias_current": -1e-11}, stimulus) for stimulus in stimuli]
    found = read(nwb(tmp_path / "a.nwb", *sweeps, numbered=numbered))
    assert_allclose(
        [r.current for r in found], [np.roll(STEP, n) - 10 for n in (100, -100, 100, 100)]
    )


@pytest.mark.parametrize("stimulus", [{"starting_time": 3.0}, {"rate": 5e3}])
def test_an_nwb_stimulus_on_another_clock_is_asked_for(tmp_path, stimulus):
    with pytest.raises(ValueError, match=r"differ in rate, or share no time.*command="):
        read(nwb(tmp_path / "a.nwb", ({}, stimulus)))


def test_the_bias_of_an_nwb_file_keeps_its_own_unit(tmp_path):
    path = nwb(tmp_path / "a.nwb", ({"bias_current": -2e-11}, {"conversion": 1.0}))
    assert_allclose(read(path, units={"current": "pA"})[0].current, STEP - 20)
    with pytest.raises(ValueError, match=r"within 0\.001 pA"):
        read(nwb(tmp_path / "b.nwb", ({}, {})), units={"current": "pA"})


def test_copies_and_empty_sweeps_of_an_nwb_file_are_left_out(tmp_path):
    sweeps = [({"data": VOLTAGE * np.nan}, {"rate": 1.0}), ({}, {}), ({}, {"data": 2 * STEP})]
    path = nwb(tmp_path / "a.nwb", *sweeps, processed=True)
    assert [r.amplitude for r in read(path)] == pytest.approx([50, 100])
    given = read(path, command=np.outer([1, 3, 5], STEP) * pA)
    assert [r.amplitude for r in given] == pytest.approx([150, 250])


@pytest.mark.parametrize(
    ("key", "message"), [("nwb_version", r"NWB 1 \(NWB-1.0.5\)"), ("x", "not in NWB")]
)
def test_other_files_in_hdf5_are_named(tmp_path, key, message):
    with h5py.File(tmp_path / "a.nwb", "w") as file:
        file[key] = "NWB-1.0.5"
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a.nwb")


def test_axograph_sweeps(tmp_path):
    columns = [("Time (s)", TIME / 1000)]
    for k in (1, 2):
        columns += [
            ("Membrane Voltage-1 (V)", (VOLTAGE + k) / 1e3),
            ("Current-1 (A)", k * STEP / 1e12),
        ]
    data = b"axgx" + struct.pack(">ii", 6, len(columns))
    for title, values in columns:
        data += struct.pack(">iii", len(values), 7, 2 * len(title)) + title.encode("utf-16-be")
        data += values.astype(">f8").tobytes()
    (path := tmp_path / "cell.axgx").write_bytes(data)
    found = read(path)
    assert_allclose([r.voltage for r in found], [VOLTAGE + 1, VOLTAGE + 2])
    assert_allclose([(r.sample, r.amplitude) for r in found], [(0.1, 50), (0.1, 100)])


def igor(path, sample, unit):
    """A binary wave of version 2."""
    values = VOLTAGE.astype("<f4").tobytes()
    header = struct.pack("<hiiih", 2, 126 + len(values), 0, 0, 0)
    header += struct.pack("<h4x20s8x4s4si2xd", 2, b"Vm", b"mV", unit, len(VOLTAGE), sample)
    path.write_bytes(header.ljust(126, b"\0") + values + bytes(16))
    return path


def test_an_igor_wave_needs_its_current_and_any_time_that_it_lacks(tmp_path):
    with pytest.raises(ValueError, match="command="):
        read(path := igor(tmp_path / "a.ibw", 1e-4, b"s"))
    (found,) = read(path, command=STEP * pA)
    assert_allclose([*found.voltage, found.onset], [*VOLTAGE, 20], rtol=1e-6)
    with pytest.raises(ValueError, match="sample="):
        read(path := igor(tmp_path / "b.ibw", 1, b""), command=STEP * pA)
    assert read(path, command=STEP * pA, sample=0.2 * ms)[0].onset == pytest.approx(40)


def test_neos_segments_are_sweeps_and_its_pickles_are_not_run(tmp_path):
    block = neo.Block()
    for k in (1, 2):
        block.segments.append(segment := neo.Segment())
        for name, values in (("Vm", VOLTAGE * pq.mV), ("Im", k * STEP / 1000 * pq.nA)):
            segment.analogsignals.append(
                neo.AnalogSignal(values, sampling_rate=10 * pq.kHz, name=name)
            )
    neo.io.NeoMatlabIO(str(tmp_path / "cell.mat")).write_block(block)
    assert [r.amplitude for r in read(tmp_path / "cell.mat")] == pytest.approx([50, 100])
    (tmp_path / "cell.pkl").write_bytes(pickle.dumps(block))
    with pytest.raises(ValueError, match=r"not text, and its suffix is none of .*\.ibw"):
        read(tmp_path / "cell.pkl")


@pytest.mark.parametrize("suffix", [".axgx", ".ibw", ".pxp", ".wcp", ".edr", ".smr", ".mat"])
def test_a_damaged_file_of_neos_is_named(tmp_path, suffix):
    (path := tmp_path / f"cell{suffix}").write_bytes(b"\7\0\1" * 50)
    with pytest.raises(ValueError, match="Neo's"):
        read(path)


@pytest.fixture
def cost():
    """The most bytes and the seconds that a call takes."""

    def measure(call):
        tracemalloc.start()
        began = time.process_time()
        call()
        return tracemalloc.get_traced_memory()[1], time.process_time() - began

    yield measure
    tracemalloc.stop()


def test_huge_files_are_refused_before_they_are_loaded(tmp_path, cost):
    with h5py.File(nwb(tmp_path / "a.nwb", ({}, {})), "a") as file:
        attributes = dict(file["acquisition/V0"].pop("data").attrs)
        file["acquisition/V0"].create_dataset("data", (10**10,), "f4", chunks=(1000,)).attrs.update(
            attributes
        )
    with write_abf(tmp_path / "a.abf", 1, [VOLTAGE]).open("r+b") as file:
        file.seek(10)
        file.write(struct.pack("<i", 10**9))
    for name in ("a.abf", "a.csv", "a.wcp"):
        with (tmp_path / name).open("ab") as file:
            file.truncate(3 * 10**9)  # It takes no room on disk.

    def read_all():
        for name in ("a.nwb", "a.abf", "a.csv", "a.wcp"):
            with pytest.raises(ValueError, match=r"past the limit of \d+,000,000"):
                read(tmp_path / name)

    peak, seconds = cost(read_all)
    assert peak < 100e6
    assert seconds < 20


@pytest.mark.slow
def test_a_long_table_takes_little_more_memory_than_its_numbers(tmp_path, cost):
    rows = "".join(f"{k / 10},{-70 + k % 7 / 10:.1f},{k // 20_000}\n" for k in range(40_000))
    (path := tmp_path / "cell.csv").write_text(f"t (ms),V (mV),I (pA)\n{rows}")
    peak, seconds = cost(lambda: read(path))
    assert peak < 12e6
    assert seconds < 30
    path.write_text(path.read_text().replace("\n1234.5,", "\nx,"))
    with pytest.raises(ValueError, match="Line 12347 has 'x'"):
        read(path)
