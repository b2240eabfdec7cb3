"""The example files that come with the package."""

from pathlib import Path

from loopforest.engine.errors import LoopforestError, unknown_name
from loopforest.storage.staging import check_target, write_text
from loopforest.storage.text import PathLike

DESCRIPTIONS = {
    "g4-mutation.toml": "Four traits where mutation dominates (Katayama, Nagayama and Ito 2025)",
    "g4-selection.toml": "Four traits where selection dominates (Katayama, Nagayama and Ito 2025)",
    "therapy.toml": "Two-drug combination therapy (Katayama, Nagayama and Ito 2025)",
    "dhfr-3-loci.toml": "E. coli DHFR, 8 genotypes (Guerrero et al. 2019)",
    "tem-4-loci.toml": "TEM beta-lactamase in ampicillin, 16 genotypes (Mira et al. 2015)",
    "aspergillus-5-loci.toml": "Aspergillus niger, 32 genotypes (de Visser, Park and Krug 2009)",
    "mira-2015.csv": "A table to import: 16 TEM genotypes in 15 antibiotics (Mira et al. 2015)",
    "tem-replicates.csv": "A table to import: those genotypes in 5 antibiotics, with simulated replicates",
    "twin-peaks.toml": "Two equally fit genotypes, which defeats eigensolvers in doubles",
    "one-way.toml": "Three traits with no back mutation",
    "complete-7.toml": "The complete graph on 7 traits",
    "complete-8.toml": "The complete graph on 8 traits",
    "complete-9.toml": "The complete graph on 9 traits: 180 million forests",
}


def examples(*names: str, to: PathLike | None = None, force: bool = False) -> dict[str, Path]:
    """The paths of the named examples, or of all, by name without the ending. With `to`, of copies in that folder."""
    folder = Path(__file__).with_name("example_files")
    known = {Path(file).stem: folder / file for file in DESCRIPTIONS}
    found = {}
    for name in names or known:
        stem = Path(name).stem if name in DESCRIPTIONS else name
        if stem not in known:
            raise LoopforestError(unknown_name("example", name, known))
        found[stem] = known[stem]
    if to is None:
        return found
    copies = {name: Path(to) / path.name for name, path in found.items()}
    # A copy that is already there, unchanged, is no obstacle.
    needed = [
        name for name, copy in copies.items() if not copy.is_file() or copy.read_bytes() != found[name].read_bytes()
    ]
    for name in needed:
        check_target(copies[name], force)
    for name in needed:
        write_text(copies[name], found[name].read_text(encoding="utf-8"), force)
    return copies
