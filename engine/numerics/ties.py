"""The refusal of a model whose classes tie for the lead."""

from collections.abc import Sequence

import numpy as np

from loopforest.engine.errors import ModelError, join_names
from loopforest.engine.models.model import Model
from loopforest.engine.options import Call, Option

_MAX_SPELLED_TARGETS = 8


class TiedClasses(ModelError):
    """Several `classes` of traits share the lead, each growing at `rate`."""

    def __init__(self, message: str, classes: Sequence[Sequence[int]] = (), rate: float = 0.0) -> None:
        super().__init__(message)
        self.classes = classes
        self.rate = rate


def tied_classes_error(model: Model, classes: Sequence[Sequence[int]], rate: float) -> TiedClasses:
    """Make the error for classes of traits that share the lead, each growing at `rate`."""
    named = join_names("{" + join_names(model.traits[trait] for trait in members) + "}" for members in classes)
    message = (
        f"The graph is not strongly connected, and the classes {named} tie for the lead, each growing at "
        f"{rate + 0.0:.6g}, so no single steady state follows from the forests. "
        "Join them by mutations in both directions, or change a rate to break the tie."
    )
    absorbing = _absorbing_classes(model, classes)
    if len(absorbing) > 1:
        message += f" {_pointer_to_walk(model, absorbing)}"
    return TiedClasses(message, classes, rate)


def _absorbing_classes(model: Model, classes: Sequence[Sequence[int]]) -> list[Sequence[int]]:
    """Keep the classes that no mutation leaves."""
    labels = np.full(len(model.traits), -1, dtype=np.int32)
    for label, members in enumerate(classes):
        labels[list(members)] = label
    source_labels = labels[model.graph.sources]
    is_exit = (source_labels != labels[model.graph.targets]) & (model.mutation_rates() > 0)
    with_exit = set(np.unique(source_labels[is_exit]).tolist())
    return [members for label, members in enumerate(classes) if label not in with_exit]


def _pointer_to_walk(model: Model, absorbing: Sequence[Sequence[int]]) -> str:
    """Say how `walk` finds the chance of each class.

    A walk stops by itself at an absorbing trait. In a larger class it comes to every member, so any one serves as
    the target.
    """
    options = [Option("rule", choice="neutral"), Option("start", placeholder="TRAIT")]
    targets = [model.traits[members[0]] for members in absorbing if len(members) > 1]
    ending = "."
    if len(targets) > _MAX_SPELLED_TARGETS:
        ending = f", and name one trait of each class with {Option('to')}."
    elif targets:
        options.append(Option("to", targets))
    return f"For the chance that a chain with these rates ends in each, use {Call('walk', tuple(options))}{ending}"
