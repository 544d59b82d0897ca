"""Read a connectome from a file."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import networkx as nx
import numpy as np

from connectomes.formats import arrays, companion, graphml, limits, tables, tvb_zip
from connectomes.formats import labels as labelling
from connectomes.formats.assembly import add_lengths, assemble
from connectomes.formats.content import Content, Matrix, ReadOptions
from connectomes.formats.headings import length_unit, named
from connectomes.formats.labels import Regions
from connectomes.formats.variables import labels_in
from connectomes.matrices import AXES, Rows
from neuroenergetics_base.checks import require_choice
from neuroenergetics_base.files import StrPath, decode, parsing

EDGE_LIST_SUFFIXES = (".edges", ".edgelist")

_WORKBOOKS = (".xlsx", ".xlsm")
_READERS: dict[str, Callable[[bytes, ReadOptions], Content]] = {
    ".zip": tvb_zip.read_zip,
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat", ".edge"), tables.read_text),
    **dict.fromkeys(EDGE_LIST_SUFFIXES, tables.read_text),
    **dict.fromkeys(_WORKBOOKS, tables.read_workbook),
    ".graphml": graphml.read_graphml,
}
_USUAL_LAYOUTS = {".edge": "matrix", **dict.fromkeys(EDGE_LIST_SUFFIXES, "edges")}
_CHOICES = {
    "rows": AXES,
    "layout": ("matrix", "edges"),
    "header": (True, False),
    "decimal": (".", ","),
    "directed": (True, False),
    "empty": (0,),
    "repeated": ("sum",),
}
_PURPOSES = {
    "rows": "directed matrices, and lists of edges that do not name their ends",
    "variable": "files with named arrays, sheets, columns or attributes",
    "header": "matrices in tables, and lists of edges that do not name their ends",
    "directed": "lists of edges, or with False for a triangle",
    "empty": "files with weights",
    **dict.fromkeys(("layout", "decimal"), "tables in text and on sheets"),
    **dict.fromkeys(("repeated", "where"), "lists of edges"),
    "encoding": "text",
}


def read(
    path: StrPath,
    *,
    rows: Rows | None = None,
    lengths: StrPath | tuple[StrPath, str] | Literal[False] | None = None,
    labels: Iterable[Hashable] | StrPath | tuple[StrPath, str | int] | None = None,
    variable: str | None = None,
    layout: Literal["matrix", "edges"] | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    directed: bool | None = None,
    empty: Literal[0] | None = None,
    repeated: Literal["sum"] | None = None,
    where: Mapping[str, Any] | None = None,
) -> nx.DiGraph:
    """Read a TVB connectivity, a matrix, a list of edges or GraphML, as the suffix tells.

    Matrices may be in text, xlsx, npy, npz, mat or HDF5 files, and lists of edges in text or xlsx.
    Any file may also end in ``.gz`` or ``.bz2``. What a file leaves in doubt is never guessed: a
    ValueError names the option that settles it. An option that does not apply is refused. A network
    may have a million regions and 20 million edges, and a file or a matrix in it may take 500 MB.
    Nothing is unpickled.

    Args:
        path: A file, or the folder of an unzipped TVB connectivity.
        rows: Whether a matrix has the ``"source"`` of each connection on its rows, as the Allen
            tables do, or the ``"target"``, as in TVB; or which of them a list of edges has first.
            Needed unless the file says or is symmetric.
        lengths: A second file with the lengths, ``(path, variable)``, or False to read none. They
            replace the file's own, and are matched by label where both files have labels.
        labels: Names for the regions of a matrix, in its order: a list, a file, or
            ``(path, column)``. Without any, here or in the file, the regions are numbered from 0.
            Labels that are all whole numbers become integers, ascending in a list of edges.
        variable: The array, sheet, column or edge attribute with the weights, if several could be.
        layout: Whether a table is a matrix or a list of edges, where its shape does not tell.
        header: Whether the first line of a table holds labels, where it could be a title or values.
        encoding: That of a text file that is not in Unicode, such as ``"cp1252"``.
        decimal: The decimal mark, where the numbers do not tell.
        directed: With False, each listed edge and each entry of a triangle runs both ways.
        empty: With 0, an empty cell or NaN among the weights means no connection.
        repeated: With ``"sum"``, the weights of an edge that is listed several times add up.
        where: The values that a listed edge must have in other columns, such as
            ``{"type": "chemical"}``. A list allows several.

    Returns:
        The network, whose edges have a ``weight`` and, where it is known, a ``length`` in mm.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("tracts.csv").write_text("node1,node2,fibers\\nlh.V1,rh.V1,12")
        >>> network = read("tracts.csv", directed=False)
        >>> network["rh.V1"]["lh.V1"], network.nodes["lh.V1"]
        ({'weight': 12.0}, {'hemisphere': 'left'})
    """
    given: dict[str, Any] = {"rows": rows, "variable": variable, "layout": layout, "header": header}
    given |= {"encoding": encoding, "decimal": decimal, "directed": directed, "empty": empty}
    given |= {"repeated": repeated, "where": where}
    options = _checked(given, wants_labels=labels is None, wants_lengths=lengths is None)
    path, beside = _brainnet_pair(companion.owner(Path(path).expanduser()))
    with _naming(path):
        content = _content(path, options)
        with parsing(".json"):
            stored = companion.load(path)
        if not isinstance(content, Matrix) and labels is not None:
            raise ValueError("It names its own regions, so leave out labels=.")
    names = None
    if isinstance(content, Matrix):
        if stored and content.labels is None:  # An npy file has neither.
            content.rows, content.labels = (
                stored["rows"],
                stored["labels"] if labels is None else None,
            )
        names = _label(content, labels, beside, options)
        content.lengths = content.lengths if lengths is None else None
    with _naming(path):
        network = assemble(content, options, names)
        if stored:
            nodes = list(network) if isinstance(content, Matrix) else stored["labels"]
            with parsing(".json"):
                network = companion.restored(network, stored, nodes, options)
    if lengths is not None and lengths is not False:
        _read_lengths(network, lengths, path, content, options)
    for option, value in given.items():
        if value is not None and option not in options.applied:
            raise ValueError(
                f"Cannot read {path}. {option}={value!r} does not apply to it. That option is "
                f"for {_PURPOSES[option]}. Leave it out."
            )
    labelling.add_hemispheres(network)
    labelling.warn_of_case(network)
    return network


def _checked(given: dict[str, Any], **wants: Any) -> ReadOptions:
    for option, choices in _CHOICES.items():
        if given[option] is not None:
            require_choice(option, given[option], choices)
    if not isinstance(given["where"], Mapping | None):
        raise TypeError(f"where must be like {{'type': 'chemical'}}, got {given['where']!r}.")
    for option in ("header", "directed"):  # NumPy's False is not Python's.
        given[option] = given[option] if given[option] is None else bool(given[option])
    return ReadOptions(**given, **wants)


def _read_lengths(
    network: nx.DiGraph, lengths: Any, first: Path, weights: Content, options: ReadOptions
) -> None:
    """Give the edges the lengths in a second file, or in another part of the `first`."""
    path, name = lengths if isinstance(lengths, tuple) else (lengths, None)
    path = Path(path).expanduser()
    same = path == first
    options = replace(
        options,
        wanted="length",
        variable=name,
        layout=options.layout if same or options.layout == "matrix" else None,
        where=options.where if same else None,
        empty=None,
        wants_labels=not same,  # Within one file, all matrices have one order.
    )
    # That the lengths have a choice of variables does not make variable= apply to the weights.
    apart = replace(options, applied=set())
    with _naming(path):
        found = _content(path, apart)
        if name is not None and "variable" not in apart.applied:
            raise ValueError(f"It has no parts to choose {name!r} from. Give lengths=path.")
        options.applied.update(apart.applied - {"variable", "where", "empty"})
        if not isinstance(found, Matrix):
            assemble(found, options)
        elif not same:
            found.unit = found.unit or length_unit(path.stem)
        add_lengths(network, found, weights, options)


def _brainnet_pair(path: Path) -> tuple[Path, Path | None]:
    """The file with the edges and, for BrainNet Viewer's, the one with the nodes if it is there."""
    if path.suffix.lower() == ".node":
        if not path.with_suffix(".edge").is_file():
            raise FileNotFoundError(
                f"{path} has no {path.stem}.edge beside it. Read the .edge file, with labels=PATH."
            )
        return path.with_suffix(".edge"), path
    nodes = path.with_suffix(".node") if path.suffix.lower() == ".edge" else None
    return path, nodes if nodes and nodes.is_file() else None


def _label(matrix: Matrix, labels: Any, beside: Path | None, options: ReadOptions) -> Any:
    """The names of a matrix's regions. What else a file tells of them goes into `matrix`."""
    size = max(np.shape(matrix.values), default=0)
    regions = Regions(matrix.labels, matrix.nodes)
    source = _label_file(labels)
    for path, column in filter(None, [(beside, None) if beside else None, source]):
        with _naming(path):
            found = _regions(Path(path).expanduser(), column, size, options)
        regions = Regions(found.labels, regions.nodes | found.nodes)
    if labels is not None and source is None:
        regions = Regions(list(labels), regions.nodes)
    else:
        regions = labelling.distinct(regions)
        if matrix.labels and len(set(matrix.labels)) < len(matrix.labels):
            matrix.labels = regions.labels
    matrix.nodes = regions.nodes
    return regions.labels


def _label_file(labels: Any) -> tuple[StrPath, str | int | None] | None:
    """The file and the column that `labels` stands for, unless it is the labels themselves."""
    if isinstance(labels, str | PathLike):
        if not Path(labels).expanduser().is_file():
            kind = TypeError if isinstance(labels, str) and "." not in labels else FileNotFoundError
            raise kind(f"labels must be a list of names or a file, and {str(labels)!r} is neither.")
        return labels, None
    pair = isinstance(labels, tuple) and len(labels) == 2 and isinstance(labels[0], str | PathLike)
    return labels if pair and Path(labels[0]).expanduser().is_file() else None


def _regions(path: Path, column: str | int | None, size: int, options: ReadOptions) -> Regions:
    suffix = limits.without_compression(path.name).suffix
    with parsing(suffix):
        data = _bytes(path)
        if suffix in arrays.SUFFIXES:
            return Regions(labels_in(arrays.load_arrays(data, suffix), size, column), {})
        if suffix in _WORKBOOKS:
            with tables.open_workbook(data) as sheets:
                grid = tables.sheet_grid(sheets[named(sheets, "label") or next(iter(sheets))])
            return Regions(labelling.from_grid(grid, size, column), {})
        text = decode(data, options.use("encoding"))
        if suffix != ".node":
            return Regions(labelling.from_text(text, size, column), {})
        regions = labelling.from_node_file(text, options.use("decimal"))
    if (count := len(regions.nodes["x"])) != size:
        raise ValueError(f"There are {count} nodes for a matrix of {size} regions.")
    return regions


def _content(path: Path, options: ReadOptions) -> Content:
    if path.is_dir():
        return tvb_zip.read_folder(path, options)
    path.stat()  # A missing file is not a damaged one.
    suffix = limits.without_compression(path.name).suffix
    if suffix not in (known := [*_READERS, *arrays.SUFFIXES]):
        raise ValueError(f"The suffix {suffix!r} is unknown. Save it as {', '.join(known)}.")
    options = replace(options, usual_layout=_USUAL_LAYOUTS.get(suffix))
    with parsing(suffix):
        if suffix in arrays.SUFFIXES:
            return arrays.read_arrays(_bytes(path), suffix, options)
        return _READERS[suffix](_bytes(path), options)


def _bytes(path: Path) -> bytes:
    limits.check_bytes(path.stat().st_size, "It")
    if not (data := path.read_bytes()):
        raise ValueError("It is empty.")
    return limits.decompressed(data, path.name)


@contextmanager
def _naming(path: StrPath) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot read {path}. {error}") from error
    except MemoryError as error:
        raise MemoryError(
            f"There is not enough memory to read {path}. A graph takes about 400 bytes for each "
            "edge. Drop the weakest connections first, or use a computer with more memory."
        ) from error
