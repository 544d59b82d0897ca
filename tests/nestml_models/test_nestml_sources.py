"""The NESTML sources as such: their defaults, their names, and what stock NESTML makes of them."""

import re
import subprocess
import sys

import pytest
from brian2.equations.equations import Equations

from brian_models import ELIF, KDQIF, IonExchange, MAdExp
from nestml_models import SOURCES, cpp_patches, params
from nestml_models.build import Module
from nestml_models.toolchain import find_toolchain
from nestml_models.tuned import tuned_source

pytestmark = pytest.mark.slow

MODELS = {
    "elif_psc_alpha": (ELIF, "psc_alpha"),
    "elif_cond_exp": (ELIF, "cond_exp"),
    "madexp_psc_alpha": (MAdExp, "psc_alpha"),
    "madexp_cond_exp": (MAdExp, "cond_exp"),
    "ion_exchange_cond_exp": (IonExchange, None),
    "kdqif": (KDQIF, None),
}
# The papers' symbols that are also units to NESTML: annum, coulomb, kelvin, siemens and volt.
SHADOWS = {"a": "P_", "C": "__S", "K": "P_", "S": "__S", "V": "__S"}


def generated(name):
    """The module of one of our sources, and its C++."""
    module = Module(name, {f"{name}.nestml": SOURCES[name].read_text()}, find_toolchain(), {})
    return module, (module.folder / "cpp" / f"{name}.cpp").read_text()


@pytest.mark.parametrize("name", SOURCES)
def test_defaults_are_those_of_the_brian2_model(nest, name):
    family, synapses = MODELS[name]
    defaults = nest.GetDefaults(name)
    for key, value in params(family(), synapses=synapses).items():
        if key in family.table:
            assert defaults[key] == pytest.approx(value), key


@pytest.mark.parametrize("name", SOURCES)
def test_record_names_what_nest_has_of_the_model(nest, name):
    model, source, known = MODELS[name][0](), tuned_source(name), {*nest.GetDefaults(name)}
    assert known & {*model.table, *model.rest()} <= source.variables
    assert {*source.variables, *source.switches, *source.settings} <= known
    assert source.has_relay == (f"{name}_relay" in nest.node_models)


def test_no_symbol_is_taken_for_a_unit(nest):
    listing = "from pynestml.symbols.predefined_units import PredefinedUnits as P; "
    listing += "P.register_units(); print(*P.get_units())"
    units = set(subprocess.check_output([sys.executable, "-c", listing], text=True).split())
    assert "mV" in units
    for name, source in SOURCES.items():
        symbols = set(
            re.findall(r"(?m)^ +(?:recordable inline )?(\w+) \S+ (?:=|<-) ", source.read_text())
        )
        assert len(symbols) > 20
        assert symbols & units <= SHADOWS.keys(), name
        update = generated(name)[1].partition(f"{name}::update(")[2]
        for symbol in symbols & units:
            assert re.search(rf"\b{SHADOWS[symbol]}\.{symbol}\b", update), (name, symbol)
        for symbol in MODELS[name][0].table:
            Equations.check_identifier(symbol)  # Raises on Brian2's units and reserved words


def test_stock_nestml_writes_the_same_code(nest, tmp_path):
    """Only its builder is left out, which cannot work on the wheel."""
    code = """
import sys
from pynestml.frontend import pynestml_frontend as frontend
frontend.builder_from_target_name = lambda target_name, options: (None, options)
sys.exit(frontend.generate_target(sys.argv[1:], "NEST", "cpp"))
"""
    name = "kdqif"
    (tmp_path / "cpp").mkdir()
    subprocess.run([sys.executable, "-c", code, SOURCES[name]], cwd=tmp_path, check=True)

    def lines(cpp):
        return [x for x in cpp.splitlines() if "at time:" not in x]

    stock = cpp_patches.patched((tmp_path / "cpp" / f"{name}.cpp").read_text())
    assert lines(stock) == lines(generated(name)[1])
