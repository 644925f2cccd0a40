"""The example files that ship with the package."""

from pathlib import Path

from fastyard.errors import InputError, suggest
from fastyard.files import PathLike, check_output, replacing

FOLDER = Path(__file__).parent

# An example is its main file, then the files which that one names.
EXAMPLES = {
    "coal-port": ("coal-port.toml",),
    "richards-bay": ("richards-bay.toml",),
    "ciyaowan": ("ciyaowan.toml", "ciyaowan-timetable.csv"),
    "terminal": ("terminal.toml",),
    "sequencing": ("sequencing.csv",),
    "train-log": ("train-log.csv",),
}


def example_path(name: str) -> Path:
    """Where the main file of a built-in example lies."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example named {name!r}. {suggest(name, EXAMPLES)}")
    return FOLDER / EXAMPLES[name][0]


def copy_example(name: str, folder: PathLike = ".") -> list[Path]:
    """Copy an example's files into `folder`, to edit. No existing file is replaced."""
    example_path(name)
    copies = [check_output(Path(folder) / file_name) for file_name in EXAMPLES[name]]
    for copy in copies:
        if copy.exists():
            raise InputError(f"{copy} already exists. Move it, or run this in another folder.")
    for copy in copies:
        with replacing(copy) as draft:
            draft.write_bytes((FOLDER / copy.name).read_bytes())
    return copies
