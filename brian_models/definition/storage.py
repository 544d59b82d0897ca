"""A model as a JSON text, and back.

The text names the model's class, but reading it imports and runs nothing of the user's. A class
that is not defined at that moment is replaced by a stand-in, made of what the class declared.
"""

import ast
import json
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import product
from types import FunctionType
from typing import Any, TypeVar

from brian2.core.functions import DEFAULT_FUNCTIONS

import brian_models
from brian_models.definition import consistency, units
from brian_models.definition.arithmetic import require_computable
from brian_models.definition.declaration import (
    Declaration,
    draft,
    library_class,
    twin,
    users_members,
)
from brian_models.definition.json_values import decoded, encoded, parsed_json
from brian_models.groups import synapses
from brian_models.parameters import Option
from neuroenergetics_base.checks import require_known

FORMAT_VERSION = 2
_FORMAT = "neuroenergetics model"
_FROM_EQUATIONS = "brian_models.CustomModel"
_OWN_TEXT = "equations"
"""What "declares" has in place of the text, which is under that key."""
_DECLARED = {
    "text": "text",
    "table": "table",
    "choices": "choices",
    "presets": "presets",
    "doi": "doi",
    "threshold": "threshold",
    "reset": "reset",
    "refractory": "refractory",
    "inputs": "inputs",
    "observables": "observables",
    "voltage": "voltage",
    "current": "current",
    "resource": "resource",
    "pooled": "pooled",
    "extracellular": "extracellular",
    "positive": "positive",
    "limits": "limits",
    "seizure_onset": "seizure_onset",
    "method": "method",
    "dt": "dt",
}
"""The keys of "declares", which never change, and the attribute that each stands for."""
_HOOKS_OF_VERSION_1 = {
    "step_set_by", "stable_step", "shared", "coupled_by", "slow_state", "nest_sources"
}  # fmt: skip
_ARITHMETIC = (
    *(ast.Module, ast.Expr, ast.Assign, ast.AugAssign, ast.Name, ast.expr_context),
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare),
    *(ast.operator, ast.unaryop, ast.boolop, ast.cmpop),
)
_Model = TypeVar("_Model", bound=Declaration)


def to_json(model: Declaration) -> str:
    """See `Model.to_json`."""
    kind, library = type(model), library_class(type(model))
    content: dict[str, Any] = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "class": _name(kind),
        "equations": model.text.split("\n"),
        "parameters": encoded(model.parameters),
        "options": encoded(model.options),
    }
    if kind is not library:
        methods = _own_methods(kind)
        content["derives_from"], content["declares"] = _name(library), _declared(model)
        content["start"] = encoded(model.rest()) if "rest" in methods else {}
        content["methods"] = [
            x for x in methods if x != "rest" or "stands_in_for" not in vars(kind)
        ]
        content["attributes"], content["unsaved"] = _users_attributes(model)
    elif _name(kind) == _FROM_EQUATIONS:
        content["declares"], content["start"] = _declared(model), encoded(model._start)
    return _readable({key: value for key, value in content.items() if value})


def from_json(text: str, root: type[_Model]) -> _Model:
    """See `Model.from_json`. Only classes that derive from `root` are made."""
    try:
        content = parsed_json(text)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"This is not a JSON text ({error}). For a file, pass Path(name).read_text()."
        ) from None
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise ValueError("This JSON text is not a model: model.to_json() did not write it.")
    if (version := content.get("format_version")) not in (1, FORMAT_VERSION):
        raise ValueError(
            f"This model has format version {version}, and this neuroenergetics reads those up "
            f"to {FORMAT_VERSION}. Upgrade it."
        )
    try:
        return _rebuilt(_from_version_1(content) if version == 1 else content, root)
    except (LookupError, AttributeError, SyntaxError) as error:
        raise ValueError(f"This model's JSON text is damaged: {error!r}") from error


def classes_named(name: str, root: type[_Model]) -> list[type[_Model]]:
    """The subclasses of `root` with a name, the library's and the program's, the newest first."""
    public = dir(brian_models)
    for exported in [name] if name in public else public:
        getattr(brian_models, exported)  # They load on first use.
    return [kind for kind in _family(root) if kind.__name__ == name][::-1]


def require_arithmetic(model: Declaration) -> None:
    """Refuse a model from a file whose equations are more than arithmetic: they become code."""
    lines = consistency.code_of(model)
    lines += [x for row in model.table.values() for x in row.bounds or () if isinstance(x, str)]
    lines += [eq.expr.code for eq in model.equations.values() if eq.expr is not None]
    require_computable(lines)
    for line in lines:
        tree = ast.parse(re.sub(r"(?m)^\s+", "", line))
        if not all(map(_is_arithmetic, ast.walk(tree))):
            raise ValueError(f"A model holds only arithmetic, but this one has {line!r}.")
    names = *model.table, *model.inputs, *model.observables
    for name in (*names, type(model).__name__):
        if not name.isidentifier():
            raise ValueError(f"{name!r} is not a name that a model can have.")


def _is_arithmetic(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name) and node.func.id in {*DEFAULT_FUNCTIONS, "mean"}
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    return isinstance(node, _ARITHMETIC)


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """Version 1 stored the attributes of an instance as they were, and `pooled` otherwise."""
    attributes, declares = dict(content.get("attributes", {})), dict(content.get("declares", {}))
    if content["class"] == _FROM_EQUATIONS:
        content = content | {"start": attributes.pop("_start", {})}
        declares, attributes = attributes.pop("_roles", {}) | attributes, {}
    attributes.pop("table", None)  # It only added the parameters of synapses.
    if "pool_states" in declares:
        declares["pooled"] = declares.pop("pool_states")
    if "text" in declares:
        declares["text"] = _OWN_TEXT
    hooks = sorted(declares.keys() & _HOOKS_OF_VERSION_1)  # A user's class no longer has these.
    return content | {
        "attributes": attributes,
        "declares": {key: value for key, value in declares.items() if key not in hooks},
    }


def _rebuilt(content: dict[str, Any], root: type[_Model]) -> _Model:
    if "derives_from" in content:
        return _of_users_class(content, root)
    kind = _library_class_named(content["class"], root)
    if content["class"] == _FROM_EQUATIONS:
        start = decoded(content.get("start", {}))
        return _instance(kind, content, _members(content) | {"_start": start})
    model = _instance(kind, content, {})
    if not _is_edited(model, content):
        return model
    edited = {"class": f"brian_models.Edited{model.name}", "derives_from": content["class"]}
    return _of_users_class(content | edited, root)


def _is_edited(model: Declaration, content: Mapping[str, Any]) -> bool:
    """Whether the stored equations are not the model's, nor were before its values were edited."""
    stored = " ".join(content["equations"]).split()
    texts = (text for x in _variants(model) for text in (x.text, *x._earlier_texts))
    return all(text.split() != stored for text in texts)


def _variants(model: Declaration) -> Iterator[Declaration]:
    """The model, and the model with other options or with a term switched on or off."""
    yield model
    kind, attributes = type(model), vars(model)
    for name, row in model.table.items():
        for value in (units.to_quantity(number, row.dimension) for number in (0.0, 1.0)):
            yield draft(kind, attributes | {"_values": {**model._values, name: value}})
    for chosen in product(*(option.values for option in model.choices.values())):
        yield draft(kind, attributes | {"_options": dict(zip(model.choices, chosen, strict=True))})


def _of_users_class(content: dict[str, Any], root: type[_Model]) -> _Model:
    library = _library_class_named(content["derives_from"], root)
    module, _, name = content["class"].rpartition(".")
    methods, unsaved = content.get("methods", []), content.get("unsaved", [])
    attributes = decoded(content.get("attributes", {}))
    defined = [kind for kind in classes_named(name, root) if "stands_in_for" not in vars(kind)]
    for kind in sorted(defined, key=lambda kind: kind.__module__ != module):
        if not unsaved and library_class(kind) is library and {*methods} <= {*_own_methods(kind)}:
            try:
                model = _instance(kind, content, attributes)
            except (TypeError, ValueError):  # A namesake, or the class has changed since.
                continue
            if _as_run(_declared(model), model.text.split("\n")) == _as_run(
                content.get("declares", {}), content["equations"]
            ) and not _is_edited(model, content):
                return model
    if defined or methods or unsaved:
        lacks = f" It lacks the class's {', '.join(methods + unsaved)}." * bool(methods or unsaved)
        warnings.warn(
            f"The class {name} {'is not as it was' if defined else 'is not defined here'}, so this "
            f"model is rebuilt from its stored equations and start.{lacks} To get the class "
            "itself, define or import it first.",
            stacklevel=5,
        )
    keys = "class", "equations", "declares", "start", "options", "methods"
    stand_in = _stand_in(library, json.dumps({key: content.get(key, {}) for key in keys}))  # type: ignore[arg-type]
    model = _instance(stand_in, content, attributes)
    declares = content.get("declares", {})
    if "text" in declares or not _is_edited(model, content):
        return model
    described = {key: content.get(key, {}) for key in keys}
    described["declares"] = declares | {"text": _OWN_TEXT}
    model = _instance(_stand_in(library, json.dumps(described)), content, attributes)  # type: ignore[arg-type]
    consistency.check_units(model)
    return model


def _as_run(declares: Mapping[str, Any], equations: list[str]) -> dict[str, Any]:
    """What a class declares, but for the bounds and dropped roles that version 1 lacks."""
    dropped = {x: declares.get(x) for x in ("resource", "seizure_onset")}
    table = {name: row | {"bounds": None} for name, row in declares.get("table", {}).items()}
    return {**declares, **dropped, "table": table, "text": "text" in declares and equations}


@lru_cache(maxsize=256)
def _stand_in(library: type[_Model], described: str) -> type[_Model]:
    content = json.loads(described)
    members, start = _members(content), decoded(content["start"])
    if members.keys() & {"text", "threshold", "reset", "inputs"}:  # They hold for these options.
        members["choices"] = {name: Option((x,)) for name, x in decoded(content["options"]).items()}
    for name in {*content.get("methods", ())} - {"rest"}:
        if name[0] != "_" and isinstance(getattr(library, name, None), FunctionType):
            members[name] = _lost(content["class"], name)
    if start:
        members["rest"] = lambda model: dict(start)
    # No pickle can name this class, so it holds what the class is made of.
    members["__reduce__"] = lambda model: (blank_stand_in, (library, described), vars(model))
    members |= {"stands_in_for": content["class"], "__module__": ""}
    return type(content["class"].rpartition(".")[2], (library,), members)


def _lost(kind: str, method: str) -> Callable[..., None]:
    """In place of the library's method, which the user's class had replaced."""

    def refuse(*arguments: object, **keywords: object) -> None:
        raise TypeError(
            f"{kind} had its own {method}(), which no file holds. Define it, and reload."
        )

    return refuse


def blank_stand_in(library: type[_Model], described: str) -> _Model:
    """What a pickle calls, and then fills."""
    return object.__new__(_stand_in(library, described))  # type: ignore[arg-type]


def _members(content: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that the text "declares"."""
    declares = decoded(content.get("declares", {}))
    for key in declares:
        require_known(key, _DECLARED, "A model", "declaration")
    if "text" in declares:
        declares["text"] = "\n".join(content["equations"])
    return {_DECLARED[key]: value for key, value in declares.items()}


def _instance(kind: type[_Model], content: Mapping[str, Any], attributes: dict[str, Any]) -> _Model:
    model = draft(kind, attributes)
    values = decoded(content.get("parameters", {}) | content.get("options", {}))
    table = kind.table if isinstance(kind.table, Mapping) and "table" not in attributes else values
    if added := {
        x: row for x, row in synapses.PARAMETERS.items() if x in values and x not in table
    }:
        model.table = {**table, **added}  # As `with_synapses` did.
    model._assign(values)
    require_arithmetic(model)  # Before the checks of a new model parse its code.
    Declaration.__init__(model)
    return model


def _declared(model: Declaration) -> dict[str, Any]:
    """What a model declares otherwise than the library's class from which it derives."""
    library = twin(model, library_class(type(model)))
    own = {key: encoded(getattr(model, name)) for key, name in _DECLARED.items()}
    differing = {key: x for key, x in own.items() if x != encoded(getattr(library, _DECLARED[key]))}
    return differing | ({"text": _OWN_TEXT} if "text" in differing else {})


def _users_attributes(model: Declaration) -> tuple[dict[str, Any], list[str]]:
    """What a user's class has set on the instance, and the names of what JSON cannot hold."""
    attributes, unsaved = {}, []
    for name, value in vars(model).items():
        if name not in ("_values", "_options", "_frozen"):
            try:
                attributes[name] = encoded(value)
            except TypeError:
                unsaved.append(name)
    return {name: x for name, x in attributes.items() if name not in _DECLARED.values()}, unsaved


def _own_methods(kind: type[Declaration]) -> list[str]:
    members = users_members(kind).items()
    return sorted(x for x, member in members if hasattr(member, "__get__") and x[:2] != "__")


def _library_class_named(name: str, root: type[_Model]) -> type[_Model]:
    for kind in classes_named(name.rpartition(".")[2], root):
        if _name(kind) == name:
            return kind
    raise ValueError(f"This neuroenergetics has no model {name}. Check the name, or upgrade.")


def _name(kind: type[Declaration]) -> str:
    module = "brian_models" if kind is library_class(kind) else kind.__module__
    return vars(kind).get("stands_in_for", f"{module}.{kind.__name__}")


def _family(root: type[_Model]) -> Iterator[type[_Model]]:
    yield root
    for kind in root.__subclasses__():
        yield from _family(kind)


def _readable(value: object, indent: str = "") -> str:
    """JSON with a line for each equation and each parameter."""
    line, inner = json.dumps(value, ensure_ascii=False), indent + "  "
    if isinstance(value, dict) and len(indent) < 6 and not {"unit", "is a"} & value.keys():
        items = [f"{json.dumps(name)}: {_readable(x, inner)}" for name, x in value.items()]
    elif isinstance(value, list) and len(indent) == 2:
        items = [json.dumps(item, ensure_ascii=False) for item in value]
    else:
        return line
    body = ",\n".join(inner + item for item in items)
    return f"{line[0]}\n{body}\n{indent}{line[-1]}" if items else line
