"""Translates between a model's names and those that a script has chosen with `names=`."""

from collections.abc import Iterable, Mapping
from typing import Any

from brian2 import Equations, NeuronGroup

from brian_models.groups.equation_text import rewritten, substitute
from neuroenergetics_base.checks import require_known


class Names:
    """The script's name for some of a model's variables and parameters.

    A name that the model has given up is free for the script. On the way inward it gets a suffix.
    """

    def __init__(self, chosen: Mapping[str, str] | None = None) -> None:
        chosen = {} if chosen is None else chosen
        if not isinstance(chosen, Mapping) or not all(isinstance(x, str) for x in chosen.values()):
            raise TypeError(f'names must be a dict such as {{"V_m": "v"}}, got {chosen!r}.')
        self.chosen = {old: new for old, new in chosen.items() if old != new}
        self._original = {new: old for old, new in self.chosen.items()}
        self._outward = self.chosen | {f"{old}_of_script": old for old in self.chosen}
        self._inward = {new: old for old, new in self._outward.items()}

    def check(self, known: Iterable[str], owner: str) -> None:
        """Raise unless each of the `known` names that is replaced gets a free and valid one."""
        known = sorted(known)
        for name in sorted({"i", "N"} & {*known} - self.chosen.keys()):
            raise ValueError(
                f"A Brian2 group has its own {name}, which would hide that of {owner}. Rename it "
                f"in the equations, or with names={{{name!r}: ...}}."
            )
        for old, new in self.chosen.items():
            require_known(old, known, owner, "variable or parameter")
            if new in known or self._original[new] != old:
                raise ValueError(f"{old} cannot be called {new!r}: {owner} has that name already.")
            try:
                Equations.check_identifier(new)
            except (SyntaxError, ValueError) as error:
                raise ValueError(f"{old} cannot be called {new!r}. {error}") from None

    def original(self, name: str) -> str:
        """The model's name for one of its own, which may be given in either spelling."""
        return self._original.get(name, name)

    def outward(self, code: str) -> str:
        """A name or Brian2 code of the model's, in the script's names."""
        presynaptic = {f"{old}_pre": f"{new}_pre" for old, new in self.chosen.items()}
        return substitute(code, self._outward | presynaptic) if self.chosen else code

    def inward(self, code: str) -> str:
        """A name or Brian2 code of the script's, in the model's names."""
        return substitute(code, self._inward) if self.chosen else code

    def outward_equations(self, equations: Equations) -> Equations:
        """Equations of the model's, in the script's names."""
        changed = (rewritten(equation, self.outward) for equation in equations.values())
        return Equations(list(changed)) if self.chosen else equations

    def inward_equations(self, equations: Equations) -> Equations:
        """Equations of the script's, in the model's names."""
        changed = (rewritten(equation, self.inward) for equation in equations.values())
        return Equations(list(changed)) if self.chosen else equations


def listed(names: str | Iterable[str]) -> list[str]:
    """One name or several, as a list."""
    return [names] if isinstance(names, str) else list(names)


def settle(keywords: dict[str, Any]) -> Names:
    """The names that keywords of `Model.group` ask for. Respells their keys as the model's own."""
    names = Names(keywords.get("names"))
    keywords["per_neuron"] = [names.original(x) for x in listed(keywords.get("per_neuron", ()))]
    for key in keywords.keys() & {"start", "varying"}:
        keywords[key] = {names.original(name): value for name, value in keywords[key].items()}
    return names


def names_of(group: NeuronGroup) -> Names:
    """The names with which a group was built."""
    return vars(group).get("model_names") or Names()
