"""Closed loops: parts of a protocol that the run itself sets off."""

import ast
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Self

import numpy as np
from brian2.utils.stringtools import get_identifiers

from brian_models.definition import consistency
from brian_models.definition.arithmetic import require_computable
from brian_models.definition.type_aliases import Regions, Time
from brian_models.mathematics.reading import DRAWS, Reader
from neuroenergetics.protocols.events import Jump, Loop
from neuroenergetics.protocols.protocol import (
    Placed,
    Populations,
    Protocol,
    Record,
    Subject,
    stored_keywords,
)
from neuroenergetics_base.checks import require_known


def when(
    condition: str,
    part: Protocol,
    *,
    wait: Time = None,
    latency: Time = None,
    regions: Regions = None,
    populations: Populations = None,
    at: Time = None,
    duration: Time = None,
) -> Protocol:
    """Start a part each time that a condition turns true.

    Each region senses and acts by itself, unless both this and the part name `regions`. Then a
    trigger in any of the first starts the part in all of the second. No trigger comes while the
    part is under way, so one whose effect never ends starts once.

    Args:
        condition: On a state or subexpression, such as "r > 0.4". For spiking cells, on their
            means over a region, or on its `rate`. To hold from the start is not to turn true.
        part: What to do. Its times count from the trigger.
        wait: The dead time after a trigger.
        latency: The time from a trigger to the start of the part.
        regions: Where to sense; by default where the part acts.
        populations: The cell types of a brain to sense, as one; by default all that have the
            condition's variables.
        at: When to begin sensing; by default at the start of this part.
        duration: For how long to sense; by default for good.

    Returns:
        The protocol. The result lists its triggers.

    Examples:
        >>> from neuroenergetics.protocols import step
        >>> when("r > 0.4", step("I", by=-3, duration=0.2), wait=5)
        when('r > 0.4', step('I', by=-3, duration=0.2), wait=5)
    """
    if not isinstance(condition, str) or not isinstance(part, Protocol):
        raise TypeError(
            "when takes a condition as text and a part, as in when('r > 0.4', step('I', by=-1, "
            f"duration=2)); got {condition!r} and {part!r}."
        )
    given = {"wait": wait, "latency": latency, "at": at, "duration": duration}
    given |= {"regions": regions, "populations": populations}
    return _When(condition, part, {word: x for word, x in given.items() if x is not None})


@dataclass(frozen=True, repr=False, eq=False)
class _When(Protocol):
    condition: str
    part: Protocol
    given: dict[str, Any]

    def _place(self, subject: Subject, origin: float) -> Placed:
        def time(word: str, default: float = 0.0) -> float:
            if word not in self.given:
                return default
            return subject.time(self.given[word], word, zero=word != "duration")

        types = subject.types or {subject.population: subject}
        parts = {name: self.part._place(each, time("latency")) for name, each in types.items()}
        placed = [event for own, _ in parts.values() for event in own]
        events = [event for event in placed if not isinstance(event, Loop)]
        if len(events) < len(placed):
            raise ValueError(f"One when cannot start another, as in {self!r}. Join them with +.")
        aimed = np.zeros(subject.n, bool)
        for event in events:
            aimed |= event.where
        sensed = subject.where(self.given.get("regions"), "when", 0)
        ends = [
            event.time if isinstance(event, Jump) else event.end  # type: ignore[attr-defined]
            for event in events
        ]
        begin = origin + time("at")
        end = begin + time("duration", np.inf)
        own, over = parts[subject.population]
        populations = self._sensed_types(subject)
        subject.require_cells(populations, self.given.get("regions"), "when")
        conditions = [_checked(_Condition.on(types[x], self.condition)) for x in populations]
        loop = Loop(
            condition=conditions[0],
            where=aimed if sensed is True and events and not aimed.all() else sensed,
            shared=sensed is not True and any(event.where is not True for event in events),
            begin=begin,
            end=end,
            pause=max(time("wait"), over, *ends),
            events=[event for event in own if not isinstance(event, Loop)],
            populations=tuple(dict.fromkeys(populations)),
        )
        return [loop], begin if end == np.inf else end

    def _sensed_types(self, subject: Subject) -> list[str]:
        for name in re.findall(r"\w+\.\w+", self.condition):
            subject.aimed(None, name)  # It refuses "I.V_m".
        if "populations" in self.given or not subject.types:
            return subject.aimed(self.given.get("populations"), "")
        names = get_identifiers(self.condition) - consistency.BUILT_IN
        known = {
            name: {*x.model.equations.names, *x.model.table, *x.signals}
            for name, x in subject.types.items()
        }
        return [name for name in known if names <= known[name]] or list(known)

    def _record(self) -> Record:
        record = {"part": "when", "condition": self.condition, "then": self.part._record()}
        return record | stored_keywords(self.given)

    def __repr__(self) -> str:
        words = "".join(f", {word}={value!r}" for word, value in self.given.items())
        return f"when({self.condition!r}, {self.part!r}{words})"


@dataclass(frozen=True)
class _Condition:
    """Equal for subjects that differ only in their numbers, so that a sweep checks it once."""

    text: str
    declarations: tuple
    subject: Subject = field(compare=False)

    @classmethod
    def on(cls, subject: Subject, text: str) -> Self:
        dimensions = [(name, row.dimension) for name, row in subject.model.table.items()]
        return cls(text, (subject.model.text, *dimensions, *subject.signals.items()), subject)


@lru_cache(8)
def _checked(given: _Condition) -> str:
    """The condition on one line. It becomes code, so it may hold nothing but Brian2's grammar."""
    condition, subject, model = given.text, given.subject, given.subject.model
    require_computable([condition])
    try:
        reader = Reader(model.equations.names, _flags(subject))
        is_condition = reader.is_condition(reader.read(condition))
    except SyntaxError:
        is_condition = False
    if not is_condition:
        raise ValueError(f"when needs a comparison, such as 'r > 0.4', got {condition!r}.")
    condition = ast.unparse(ast.parse(condition.strip(), mode="eval"))
    names, variables = get_identifiers(condition), [*model.equations.names, *subject.signals]
    if clocks := names & {"t", "timestep", *DRAWS, "poisson"}:
        raise ValueError(
            f"The condition {condition!r} cannot use {clocks.pop()}. For a span of time, pass at= "
            "and duration= to when."
        )
    for name in sorted(names - consistency.BUILT_IN - model.table.keys()):
        require_known(name, sorted(variables), f"For the condition, {model.name}", "variable")
    consistency.dimension_of(model, condition, subject.signals)
    return condition


def _flags(subject: Subject) -> list[str]:
    equations = subject.model.equations
    return [name for name in equations.names if equations[name].var_type == "boolean"]
