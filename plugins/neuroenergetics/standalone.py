"""Runs Brian2 code on a device of our choice, without disturbing the caller's."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import brian2
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice
from brian2.devices.device import Device, reset_device

from neuroenergetics_base.compiler import make_arguments


@contextmanager
def cpp_standalone(workers: int = 1) -> Iterator[None]:
    """A C++ device of its own, in a temporary folder, for one `run`. Read the results inside.

    Args:
        workers: The number of threads.

    Returns:
        A context, after which the caller's device and `defaultclock.dt` are back.
    """
    with compiling(CPPStandaloneDevice(), workers):
        yield


@contextmanager
def compiling(device: CPPStandaloneDevice, workers: int) -> Iterator[None]:
    """A fresh C++ `device` with `workers` threads, in a temporary folder."""
    preferences = {
        "devices.cpp_standalone.openmp_threads": workers if workers > 1 else 0,
        "devices.cpp_standalone.extra_make_args_unix": make_arguments(),
    }
    with (
        tempfile.TemporaryDirectory(prefix="neuroenergetics-") as folder,
        _device(device, preferences, directory=folder),
    ):
        yield


@contextmanager
def runtime(target: str) -> Iterator[None]:
    """Brian2's runtime device with a `target`. The caller's random numbers come back after."""
    with _device("runtime", {"codegen.target": target}):
        device = brian2.get_device()
        random_state = device.get_random_state()
        try:
            yield
        finally:
            device.set_random_state(random_state)


@contextmanager
def preferred(preferences: dict[str, Any]) -> Iterator[None]:
    """Within this, Brian2 has these preferences."""
    before = {name: brian2.prefs[name] for name in preferences}
    try:
        brian2.prefs.update(preferences)
        yield
    finally:
        brian2.prefs.update(before)


@contextmanager
def _device(device: Device | str, preferences: dict[str, Any], **options: Any) -> Iterator[None]:
    dt = brian2.defaultclock.dt
    brian2.set_device(device, **options)
    try:
        with preferred(preferences):
            yield
    finally:
        reset_device()
        brian2.defaultclock.dt = dt  # Brian2 hands the step on from device to device.
