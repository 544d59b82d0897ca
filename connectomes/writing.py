"""Write a connectome to a file."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Literal

import networkx as nx

from connectomes.formats import arrays, companion, graphml, limits, tables, tvb_zip
from connectomes.formats.content import node_names, simple_attributes
from connectomes.matrices import AXES, Rows, has_lengths, node_labels, sparse
from connectomes.reading import EDGE_LIST_SUFFIXES
from neuroenergetics_base.checks import require_choice, some
from neuroenergetics_base.files import StrPath, replacing
from neuroenergetics_base.text_tables import tidy

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t", **dict.fromkeys(EDGE_LIST_SUFFIXES, "\t")}
_TVB_WRITERS = {".zip": tvb_zip.write_zip, ".h5": arrays.write_hdf5, ".hdf5": arrays.write_hdf5}
_BARE = (".csv", ".tsv", ".txt", ".npy")  # These hold one matrix.
_SHEET_ROWS = 2**20
_CELL_BYTES = 25  # the least that a number takes in a sheet
_SUFFIXES = (*_TVB_WRITERS, *_SEPARATORS, ".xlsx", ".npy", ".npz", ".mat", ".graphml")


def write(
    network: nx.Graph,
    path: StrPath,
    *,
    rows: Rows | None = None,
    lengths: StrPath | None = None,
    layout: Literal["matrix", "edges"] | None = None,
) -> None:
    """Write a network in the format that the suffix of `path` names. See `read` for the formats.

    What the format has no place for goes into a second file, such as ``brain.csv.json``, which
    `read` finds: lengths, attributes, regions without edges, or the order of the regions. GraphML
    never needs one. If writing fails, an earlier file at `path` is left as it was. Attributes must
    be text, numbers or truth values. No label becomes a spreadsheet's formula: xlsx stores it as
    text, and in a text file it gets an apostrophe, which `read` removes.

    Args:
        network: The connectome. One that `read` could not open in this format is refused.
        path: The file to write.
        rows: What the rows of a matrix are: by default ``"source"``, but ``"target"`` in TVB's
            formats. The file records it, or for npy its second file if it has one.
        lengths: A file of text or npy for the matrix of lengths, as other programs need it.
        layout: ``"edges"`` writes a list of edges to a text file or a workbook, not a matrix.

    Examples:
        >>> import connectomes
        >>> write(connectomes.generated_brain(12), "brain.zip")
        >>> len(connectomes.read("brain.zip"))
        12
    """
    _check(network)
    network = network if network.is_directed() else network.to_directed()
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    layout = layout or ("edges" if suffix in EDGE_LIST_SUFFIXES else "matrix")
    _check_options(suffix, rows, layout)
    rows = "target" if suffix in _TVB_WRITERS else rows or "source"
    with _naming(path):
        _check_size(network, suffix, layout)
    with ExitStack() as drafts:
        if lengths is not None:
            if (second := Path(lengths).suffix.lower()) not in _BARE:
                raise ValueError(f"lengths must be a .csv, .tsv, .txt or .npy file, got {lengths}.")
            if Path(lengths).expanduser().resolve() == path.resolve():
                raise ValueError(f"The lengths need a file of their own, not {path}.")
            with _naming(lengths):
                _check_size(network, second, "matrix")
            draft = drafts.enter_context(replacing(lengths))
            _write_matrix(network, "length", draft, second, rows)
            _check_draft(draft, lengths)
        draft = drafts.enter_context(replacing(path))
        _write(network, draft, suffix, rows, layout)
        _check_draft(draft, path)
        edges = _left_out(network, suffix, layout, lengths is not None)
        beside = companion.path_beside(path)
        if edges is not None:
            if beside.exists() and not companion.exists(path):
                raise FileExistsError(f"{beside} is in the way of {path.name}. Move that file.")
            text = companion.text(network, edges, rows, draft)
            with _naming(path):
                limits.check_bytes(len(text), beside.name)
            drafts.enter_context(replacing(beside)).write_text(text)
    if edges is None and companion.exists(path):
        beside.unlink()


def _left_out(network: nx.DiGraph, suffix: str, layout: str, lengths_apart: bool) -> list | None:
    """What the edges need a second file for; None if nothing in the network needs one."""
    if suffix == ".graphml":
        return None
    has_room = layout == "edges" or suffix not in _BARE or lengths_apart
    kept = {"weight", "length"} if has_room else {"weight"}
    edges = companion.edges_left_out(network, kept, zeros=layout == "matrix")
    described = suffix not in _TVB_WRITERS and (network.graph or any(network.nodes.values()))
    order = labels = node_names(network)
    if layout == "edges":
        order = node_names(dict.fromkeys(node for edge in network.edges for node in edge))
        order = sorted(order) if isinstance(order[0], int) else order
    elif suffix == ".npy":
        order = list(range(len(network)))
    return edges if edges or described or order != labels else None


def _write(network: nx.DiGraph, path: Path, suffix: str, rows: Rows, layout: str) -> None:
    if layout == "edges" and suffix == ".xlsx":
        tables.write_workbook({"edges": tables.edge_table(network)}, path)
    elif layout == "edges":
        tables.write_text(tables.edge_table(network), path, _SEPARATORS[suffix], network)
    elif suffix in _TVB_WRITERS:
        _TVB_WRITERS[suffix](network, path)
    elif suffix == ".graphml":
        graphml.write_graphml(network, path)
    elif suffix == ".xlsx":
        attributes = ["weight", "length"] if has_lengths(network) else ["weight"]
        sheets = {f"{name}s": tables.matrix_table(network, name, rows) for name in attributes}
        tables.write_workbook(sheets, path)
    elif suffix == ".npz":
        arrays.write_npz(network, path, rows)
    elif suffix == ".mat":
        arrays.write_mat(network, path, rows)
    else:
        _write_matrix(network, "weight", path, suffix, rows)


def _write_matrix(network: nx.DiGraph, attribute: str, path: Path, suffix: str, rows: Rows) -> None:
    if suffix == ".npy":
        with path.open("wb") as file:
            arrays.write_npy(sparse(network, attribute, rows=rows), file)
    else:
        table = tables.matrix_table(network, attribute, rows)
        tables.write_text(table, path, _SEPARATORS[suffix], network)


def _check(network: nx.Graph) -> None:
    """Refuse a network that could not be read back."""
    sparse(network, rows="source")
    if has_lengths(network):
        sparse(network, "length", rows="source")
    labels = Counter(tidy(str(node)) for node in network)
    if bad := [
        label for label, n in labels.items() if n > 1 or not label or not label.isprintable()
    ]:
        raise ValueError(
            f"Labels must be distinct, printable and not empty as text, unlike {some(bad)}. "
            "Rename those nodes with networkx.relabel_nodes."
        )
    node_labels(node_names(network), len(network))
    owners = [network.graph, *network.nodes.values(), *network.edges.values()]
    lost = {
        k
        for data in owners
        for k, v in data.items()
        if v is not None and not simple_attributes({k: v})
    }
    if lost:
        raise ValueError(
            f"The attributes {some(sorted(lost, key=str))} would be lost, as a file holds only "
            "text, numbers and truth values. Split them into numbers, or delete them from a copy."
        )


def _check_size(network: nx.DiGraph, suffix: str, layout: str) -> None:
    """Refuse at once what is sure to be past the limits of `read`, or to leave it nothing."""
    limits.check_network_size(regions=len(network), edges=network.size())
    if layout == "edges":
        if not network.size():
            raise ValueError("The network has no edges to list. Write it as a matrix.")
        if suffix == ".xlsx" and network.size() >= _SHEET_ROWS:
            raise ValueError(f"A sheet has a limit of {_SHEET_ROWS:,} rows. Write .csv instead.")
    elif suffix not in (".mat", ".graphml"):
        cell = _CELL_BYTES if suffix == ".xlsx" else 8
        size = len(network) + (suffix in _SEPARATORS)  # Text has a row and a column of labels.
        limits.check_shape((size, size), "The dense matrix", cell)


def _check_draft(draft: Path, path: StrPath) -> None:
    """How many bytes the digits and labels take shows only once they are written."""
    with _naming(path):
        limits.check_bytes(draft.stat().st_size, "The file")
        if draft.suffix.lower() in (".zip", ".npz", ".xlsx"):
            limits.open_zip(draft.read_bytes()).close()


@contextmanager
def _naming(path: StrPath) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path} was not written, as it could not be read. {error}") from None


def _check_options(suffix: str, rows: Rows | None, layout: str) -> None:
    if suffix not in _SUFFIXES:
        raise ValueError(f"The suffix {suffix!r} is unknown. Use one of {', '.join(_SUFFIXES)}.")
    require_choice("layout", layout, ("matrix", "edges"))
    if rows is not None:
        require_choice("rows", rows, AXES)
    if layout == "edges" and suffix not in (*_SEPARATORS, ".xlsx"):
        raise ValueError(f"A list of edges goes into a text file or .xlsx, not {suffix}.")
    if rows is not None and (layout == "edges" or suffix == ".graphml"):
        raise ValueError(f"rows={rows!r} is for matrices, and this lists edges. Leave it out.")
    if suffix in EDGE_LIST_SUFFIXES and layout == "matrix":
        raise ValueError(f"A {suffix} file lists edges. Write a matrix to .csv or .tsv.")
    if rows == "source" and suffix in _TVB_WRITERS:
        raise ValueError("TVB's formats have targets on their rows. Leave out rows='source'.")
