"""What a model is a model of, which decides the words and the sections of its report.

No model file says so, and so the kind is read from the model's contents, by the first of these rules that holds:

1. If nothing grows or dies, it is a Markov chain.
2. In discrete time, if some trait passes over a tenth of its individuals to others in one step, it is a life cycle.
   Genotypes of several loci are excepted, however fast they mutate.
3. If the traits are genotypes, and each mutation changes one locus, it is a landscape.
4. Otherwise it is a population of traits.
"""

from dataclasses import dataclass

import numpy as np

from loopforest.engine.models.edges import LandscapeEdges
from loopforest.engine.models.genotypes import Genotypes
from loopforest.engine.models.model import Model
from loopforest.engine.numerics.spectrum import MAX_TRAITS
from loopforest.importers.landscapes.labels import BITS, read_labels

_MOST_THAT_MUTATE = 0.1
# Probabilities that were computed in doubles sum to 1 within this.
_ROUNDING = 1e-12
_MAX_NAMES_READ = 20_000
_MAX_EDGES_CHECKED = 5000


@dataclass(frozen=True)
class Kind:
    """A kind of model, with its words for a trait, an edge, mean fitness and the steady state."""

    trait: str
    edge: str
    fitness: str
    steady_state: str

    @property
    def has_mutations(self) -> bool:
        return self in (LANDSCAPE, TRAITS)

    @property
    def fitness_label(self) -> str:
        """The word for mean fitness, as it stands on an axis or over a column."""
        return self.fitness.removeprefix("the ")

    def named(self, name: str) -> str:
        """Put a trait's name into a sentence, where a bare number or an adjective would not read as a name."""
        if name.isdecimal() and self is not LANDSCAPE:
            return f"{self.trait} {name}"
        if self is LIFE_CYCLE and name.replace(" ", "").isalpha() and "stage" not in name.lower():
            return f"the {name} stage"
        return name

    def is_commonest(self, name: str) -> str:
        """Make the clause that calls a trait the commonest."""
        if self.named(name) == name:
            return f"{name} is the commonest {self.trait}"
        return f"{self.named(name)} is the commonest"


CHAIN = Kind("state", "transition", "the leading eigenvalue", "stationary distribution")
LIFE_CYCLE = Kind("stage", "transition", "the growth factor", "stable stage distribution")
LANDSCAPE = Kind("genotype", "mutation", "mean fitness", "steady state")
TRAITS = Kind("trait", "mutation", "mean fitness", "steady state")


def kind_of(model: Model) -> Kind:
    if _nothing_grows(model):
        return CHAIN
    genotypes = genotypes_of(model)
    has_several_loci = genotypes is not None and len(genotypes.loci) > 1
    if model.time == "discrete" and not has_several_loci and _many_change_in_a_step(model):
        return LIFE_CYCLE
    return TRAITS if genotypes is None else LANDSCAPE


def _nothing_grows(model: Model) -> bool:
    """A growth rate with a parameter in it does not count, since a sweep or a phase may change it."""
    growth = model.growth_rates()
    is_constant = (np.abs(growth - 1) <= _ROUNDING).all() if model.time == "discrete" else not growth.any()
    return bool(is_constant) and len(model.edges) > 0 and not any(rate.tree.names for rate in model.growth)


def _many_change_in_a_step(model: Model) -> bool:
    return bool((model.outflows() > _MOST_THAT_MUTATE * model.growth_rates()).any())


def genotypes_of(model: Model) -> Genotypes | None:
    """Read the traits as genotypes, if they are.

    A small landscape is saved as a list of mutations, so it is judged by its names even before it is saved.
    """
    n = len(model.traits)
    if isinstance(model.edges, LandscapeEdges) and n > MAX_TRAITS:
        return model.edges.genotypes
    if n > _MAX_NAMES_READ or len(model.edges) == 0:
        return None
    reading = read_labels(model.traits, trusting=True)
    if reading is None or reading.strays or reading.bare_names or len(reading.names) < n:
        return None
    # Any names that differ in one letter, such as 1, 2 and 3, can be read as the alleles of one locus.
    if len(reading.genotypes.loci) < 2 and reading.style != BITS and not reading.substituted:
        return None
    changes = reading.genotypes.changes()
    by_trait = [set(changes[genotype]) for genotype in reading.of_label]
    checked = slice(None, None, 1 + len(model.edges) // _MAX_EDGES_CHECKED)
    for source, target in zip(model.graph.sources[checked], model.graph.targets[checked], strict=True):
        if len({locus for locus, _ in by_trait[source] ^ by_trait[target]}) != 1:
            return None
    return Genotypes.of_changes(by_trait)


def first_trait(model: Model) -> str:
    """Name the trait from which a population starts: a landscape's wild type or reference, or else the first."""
    genotypes = genotypes_of(model)
    return model.traits[0 if genotypes is None else int(genotypes.distances().argmin())]
