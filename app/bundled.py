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
    """Give the paths of the named examples, or of all, by name without the ending.

    With `to`, copy them into that folder, and give the paths of the copies.
    """
    folder = Path(__file__).with_name("example_files")
    bundled = {Path(file).stem: folder / file for file in DESCRIPTIONS}
    originals = {}
    for name in names or bundled:
        stem = Path(name).stem if name in DESCRIPTIONS else name
        if stem not in bundled:
            raise LoopforestError(unknown_name("example", name, bundled))
        originals[stem] = bundled[stem]
    if to is None:
        return originals

    copies = {name: Path(to) / path.name for name, path in originals.items()}
    # A copy that is already there, unchanged, is no obstacle.
    to_write = [name for name in copies if not _is_copy_of(copies[name], originals[name])]
    # All are checked first, so that a refusal leaves none written.
    for name in to_write:
        check_target(copies[name], force)
    for name in to_write:
        write_text(copies[name], originals[name].read_text(encoding="utf-8"), force)
    return copies


def _is_copy_of(path: Path, original: Path) -> bool:
    return path.is_file() and path.read_bytes() == original.read_bytes()
