"""Keeps compiled Brian2 programs, so that a run with other numbers compiles nothing.

Brian2 writes values, sizes, the seed and the duration into its C++. We move them to a file that
the program reads as it starts, and keep the program under a digest of the source that is left. A
number that we overlook stays in the source, so it costs a compilation and never a wrong result.
Each run has its own folder and its own copy of the program.
"""

import os
import re
import shlex
import shutil
import warnings
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from brian2 import prefs
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice, CPPWriter

from neuroenergetics.standalone import preferred
from neuroenergetics_base.cache import built, digest
from neuroenergetics_base.compiler import find_compiler, run_tool

FOLDER = "brian2"

_ONE_THREAD = {"devices.cpp_standalone.openmp_threads": 0}
_NUMBERS = "static_arrays/numbers"
_DECLARATION = "double _number(int);\n"
_DEFINITION = f"""
double _number(int index)
{{
    static const std::vector<double> numbers = []() {{
        std::ifstream file("{_NUMBERS}", std::ios::binary);
        std::vector<double> found;
        for (double x; file.read(reinterpret_cast<char*>(&x), sizeof x);) found.push_back(x);
        return found;
    }}();
    return numbers.at(index);
}}
"""
# For each kind of file: what comes before a number, the number, and what follows it.
_VALUE = r"(- ?)?(\d{1,15}|\d+\.\d+|\d(\.\d+)?e[-+]\d+)"
_IN_CODE = rf"^ *const \w+ (?!_vectorisation_idx)\w+ = (?P<number>{_VALUE})(?=;$)"
_IN_MAIN = rf"(\] = |\.t = |\.seed\(|\.run\(|\.resize\()(?P<number>{_VALUE}L?)(?=[;,)]| \+ _i\))"
_IN_OBJECTS = (
    r"(_num_\w+ = |\b(var|data)_size = |new \w+\[|i<|\[i\] = |\.resize\(|, )"
    r"(?P<number>\d+)(?=[;\]*)]| \+ i;)"
)
_BEFORE_EACH_OBJECT = r"i<objects\.size\(\); i\+\+\)\s*\{\s*if \(report_func"

_COMMON_HEADERS = (
    '#include <cmath>\n#include <fstream>\n#include <iostream>\n#include "objects.h"\n'
)
_HEADER_RULES = """
$(OBJS): common.h.gch
common.h.gch:
\t$(CXX) $(CXXFLAGS) -x c++-header common.h -o $@
"""


class CachingDevice(CPPStandaloneDevice):
    """Brian2's C++ device, for networks whose code is all generated.

    Its threads share the cells alone. For the few spikes of a step, they would spend more on
    meeting than they save.
    """

    main_queue: list[tuple[str, Any]]

    def code_object(self, **options: Any) -> Any:
        shared = options["template_name"] in ("stateupdate", "threshold")
        with preferred({} if shared else _ONE_THREAD):
            return super().code_object(**options)

    def generate_synapses_classes_source(self, writer: CPPWriter) -> None:
        with preferred(_ONE_THREAD):
            super().generate_synapses_classes_source(writer)

    def generate_main_source(self, writer: CPPWriter) -> None:
        # Brian2 sets its clocks in no fixed order. That of different arrays makes no difference.
        queue = []
        for kind, run in groupby(self.main_queue, key=lambda entry: entry[0]):
            entries = list(run)
            if kind == "set_by_single_value":
                entries.sort(key=lambda entry: entry[1][0])
            queue += entries
        self.main_queue = queue
        super().generate_main_source(writer)

    def compile_source(self, directory: str, compiler: str, debug: bool, clean: bool) -> None:
        project = Path(directory)
        # Brian2 2.11 ends by writing out a queue of spikes for each thread, but we keep only one.
        objects = project / "objects.cpp"
        objects.write_text(objects.read_text().replace(".queue[i]", ".queue[0]"))
        if os.name == "nt":  # We cannot tell one build of Visual Studio from another.
            super().compile_source(directory, compiler, debug, clean)
            return
        _move_numbers_out(project)
        # Brian2 2.9 reads the time before each object's turn, which can cost more than the cells.
        loop = project / "network.cpp"
        loop.write_text(re.sub(_BEFORE_EACH_OBJECT, r"\g<0> && i == 0", loop.read_text()))
        try:
            folder = built(FOLDER, _digest(project), partial(_make_into, project))
        except OSError as error:
            warnings.warn(f"The next run will compile again. {error}", stacklevel=1)
            if not (project / "main").exists():
                _make(project)
        else:
            shutil.copy(folder / "main", project)


def _move_numbers_out(project: Path) -> None:
    numbers: list[float] = []

    def moved(text: str, pattern: str, cast: str = "") -> str:
        def read(match: re.Match[str]) -> str:
            numbers.append(float(match["number"].replace(" ", "").removesuffix("L")))
            return f"{text[match.start() : match.start('number')]}{cast}_number({len(numbers) - 1})"

        return re.sub(pattern, read, text, flags=re.MULTILINE)

    main, objects = project / "main.cpp", project / "objects.cpp"
    sources = {
        main: moved(main.read_text(), _IN_MAIN),
        objects: moved(objects.read_text(), _IN_OBJECTS, "(int)") + _DEFINITION,
    }
    for path in sorted(project.glob("code_objects/*.cpp")):
        support, marker, code = path.read_text().partition("///// CONSTANTS")
        sources[path] = support + marker + moved(code, _IN_CODE)
    for path, text in sources.items():
        path.write_text(_DECLARATION + text)
    np.array(numbers).tofile(project / _NUMBERS)


def _make_into(project: Path, folder: Path) -> None:
    _make(project)
    shutil.copy(project / "main", folder)


def _make(project: Path) -> None:
    precompile_headers(project)
    settings = prefs.devices.cpp_standalone
    command = shlex.split(" ".join([settings.make_cmd_unix, *settings.extra_make_args_unix]))
    advice = "Set CXX to another compiler, or pass target='numpy', which compiles nothing."
    run_tool([*command, "-s"], project, "Brian2's C++ program did not compile", advice)


def precompile_headers(project: Path) -> None:
    """Most of a build is spent on reading the same headers for each of some forty files."""
    (project / "common.h").write_text(_COMMON_HEADERS)
    makefile = project / "makefile"
    rules = makefile.read_text().replace("$< -o $@", "-include common.h $< -o $@")
    # Nothing is built twice in this folder, so no list of dependencies is needed.
    makefile.write_text(rules.replace("DEPS = make.deps", "DEPS =") + _HEADER_RULES)


def _digest(project: Path) -> str:
    """Of the source and the flags, and of the compiler and processor that these are for."""
    compiler, makefile = find_compiler(), (project / "makefile").read_text()
    macros = compiler.macros(*re.findall(r"-m\w+=native", makefile))
    paths = sorted([*project.rglob("*.cpp"), *project.rglob("*.h")])
    files = (part for path in paths for part in (str(path.relative_to(project)), path.read_bytes()))
    return digest(*compiler.command, macros, makefile, *files)
