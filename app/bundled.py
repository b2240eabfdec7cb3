"""The example files that come with the package."""

from __future__ import annotations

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
    """Find the example models and tables that come with loopforest, or copy them into a folder.

    The command `loopforest examples` describes each file and names its source.

    Parameters
    ----------
    *names : str
        The examples that you want, with or without the file's ending. By default all of them.
    to : path, optional
        A folder to copy the files into, so that you can edit them. It is made if it does not exist.
    force : bool, default False
        With `to`, replace a file of the same name that differs from the example.

    Returns
    -------
    dict of str to pathlib.Path
        The path of each example, by its name without the ending. With `to`, these are the paths of the copies.

    Raises
    ------
    LoopforestError
        If a name is unknown, or a copy would replace a different file and `force` is not set.

    Examples
    --------
    >>> import loopforest as lf
    >>> lf.load_model(lf.examples()["dhfr-3-loci"])
    <Model 'E. coli DHFR, three loci (Guerrero et al. 2019)': 8 traits, 24 mutations>
    >>> lf.examples("therapy", to="models")["therapy"].as_posix()
    'models/therapy.toml'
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
