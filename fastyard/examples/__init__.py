"""The example files that ship with the package."""

from pathlib import Path

from fastyard.errors import InputError, suggest
from fastyard.files import PathLike, check_output, replacing

FOLDER = Path(__file__).parent

# An example is its main file, then the files which that one names.
EXAMPLES = {
    "coal-port": ("coal-port.toml",),
    "working-port": ("working-port.toml",),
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
    """Copy a built-in example's files into a folder, to edit.

    Parameters
    ----------
    name : str
        The example, such as "coal-port". `fastyard init --help` lists them all.
    folder : str or path
        A folder that exists. The default is the current one.

    Returns
    -------
    list of Path
        The copies, with the main file first.

    Raises
    ------
    InputError
        If there is no such example or folder, or one of the files exists already. No file is ever replaced.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in copy_example("ciyaowan", folder)]
    ['ciyaowan.toml', 'ciyaowan-timetable.csv']
    """
    example_path(name)
    copies = [check_output(Path(folder) / file_name) for file_name in EXAMPLES[name]]
    for copy in copies:
        if copy.exists() or copy.is_symlink():
            raise InputError(f"{copy} already exists. Move it, or run this in another folder.")
    for copy in copies:
        with replacing(copy) as draft:
            draft.write_bytes((FOLDER / copy.name).read_bytes())
    return copies
