"""No command loses a file of the user's."""

import ast
import shlex
import shutil
from pathlib import Path

import pytest
import typer

import fastyard
from fastyard import files
from fastyard.cli.app import app
from fastyard.errors import FastyardError, InputError, argument, command_line
from fastyard.station.timetable import timetable_frame
from fastyard.study import fits

FEW = ("--set", "run.replications=2")
SEARCH = ("--set", "capacity.orders=1", "--set", "capacity.rounds=5", *FEW)
FIT = Path(__file__).parents[1] / "port/refit/fits/format-1-paper.json"


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refusal(cli, *arguments):
    before, outcome = contents(), cli(*arguments)
    assert (outcome.code, contents()) == (2, before), outcome.err
    return outcome.err


def put(name, text="train,mine\n1,2\n"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


@pytest.mark.parametrize(
    "command",
    [
        "sweep ciyaowan.toml --out r --sbatch ciyaowan-timetable.csv",
        "sweep ciyaowan.toml --out r --sbatch ciyaowan.toml",
        "sweep ciyaowan.toml --out r --sbatch here/ciyaowan-timetable.csv",
        "sweep ciyaowan.toml --set timetable=link.csv --out r --sbatch ciyaowan-timetable.csv",
        "station simulate ciyaowan.toml --events ciyaowan-timetable.csv",
        "station simulate ciyaowan.toml --timetable trains.csv --out . --overwrite",
        "station capacity ciyaowan.toml --set timetable=greedy-timetable.csv --out here --overwrite",
        "simulate --replay trains.csv --log here/trains.csv",
        "sequence link.csv --out ciyaowan-timetable.csv",
    ],
)
def test_an_input_is_never_replaced(cli, command):
    cli("init", "ciyaowan")
    Path("here").symlink_to(".")
    Path("link.csv").symlink_to("ciyaowan-timetable.csv")
    for name in ("trains.csv", "greedy-timetable.csv"):
        shutil.copy("link.csv", name)
    assert "also an input" in refusal(cli, *command.split())


def test_a_file_that_a_query_reads_is_an_input(cli):
    assert cli("sweep", "ciyaowan", "--out", "r", "--set", "sweep={}", *FEW).code == 0
    put("a.csv")
    assert "also an input" in refusal(cli, "query", "r", "SELECT 1 FROM read_csv('a.csv')", "--out", "a.csv")
    assert cli("query", "r", "--out", "a.csv").code == 0
    assert "mine" not in Path("a.csv").read_text()


def test_an_input_is_safe_from_a_command_that_checks_nothing(tmp_path):
    path = files.write_text(tmp_path / "a.txt", "mine")
    with files.guarding_inputs():
        files.read_bytes(path, limit_mb=1)
        for lose in (lambda: files.write_text(path, "lost"), lambda: files.remove_stale([path])):
            with pytest.raises(InputError, match="also an input"):
                lose()
    assert path.read_text() == "mine"
    assert files.write_text(path, "updated by a program").read_text() == "updated by a program"


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("study --out d", name) for name in ("report.html", *fits.FIT_MARKS)),
        *(("station simulate --out d", name) for name in ("trains.csv", "simulation.html")),
        *(("station capacity --out d", name) for name in ("capacity.html", "combinations-timetable.csv")),
        ("calibrate log.csv --out d/yard.toml", "yard.calibration.html"),
    ],
)
def test_a_users_file_in_the_folder_is_kept(cli, command, name):
    put(f"d/{name}")
    message = refusal(cli, *command.split())
    assert name in message and "--overwrite" in message


def test_a_fit_that_the_user_saved_is_not_a_studys(cli):
    shutil.copy(FIT, "fit.json")
    assert "fit.json" in refusal(cli, "study", "--out", ".")


def test_a_page_of_the_users_beside_a_sweep_is_kept(cli):
    small = ("--set", 'sweep={"yard.crews"=[4]}', "--set", "run.trains=500", *FEW)
    assert cli("sweep", "--out", "d", *small).code == 0
    put("d/report.html")
    for command in (("report", "d"), ("study", "--out", "d", *small)):
        assert "report.html" in refusal(cli, *command)


def test_a_folder_is_ours_once_it_is_overwritten(cli):
    put("d/trains.csv")
    put("d/notes.txt")
    put("events.csv")
    command = ("station", "simulate", "--out", "d", "--events", "events.csv", *FEW)
    assert cli(*command, "--overwrite").code == cli(*command).code == 0
    assert [path.name for path, text in contents().items() if b"train,mine" in text] == ["notes.txt"]


def test_an_old_table_goes_only_when_the_new_run_is_written(cli, monkeypatch):
    command = ("station", "capacity", "--out", "d", *SEARCH)
    monkeypatch.setattr("fastyard.station.capacity._punctual", lambda *_: (None, None))
    put(old := Path("d/punctual-timetable.csv"), timetable_frame([]).write_csv())

    def fail(*_):
        raise FastyardError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr("fastyard.report.page.write_text", fail)
        assert (cli(*command).code, old.exists()) == (1, True)
    assert (cli(*command).code, old.exists()) == (0, False)


def test_old_fits_stay_whole_unless_all_the_new_are_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in fits.FIT_MARKS:
        put(name)
    new, before = fits.Fits.judged_apart(fastyard.load_fit(FIT)), contents()
    with monkeypatch.context() as patch, pytest.raises(FastyardError):
        patch.setattr("polars.DataFrame.write_csv", lambda *_: Path("no/such").read_text())
        new.save(Path())
    assert contents() == before
    new.save(Path())
    assert sorted(map(str, contents())) == ["fit-errors.csv", "fit.json"]
    files.check_folder(Path(), fits.FIT_MARKS, overwrite=False)


@pytest.mark.parametrize("value", ["Unloading (min)", "it's", "$HOME; `x`", "站", "a\\b", "*", "", "[1, 2]"])
def test_advice_is_one_word_to_a_shell(value):
    with command_line():
        advice = f"{argument('drop', value)} {argument('overrides', {'key': value}, flag='--set')}"
    words = shlex.shlex(advice, posix=True, punctuation_chars="();<>|&$`*[")
    words.whitespace_split = True
    assert list(words) == ["--drop", value, "--set", f"key={value}"]


def commands(group):
    for command in group.commands.values():
        yield from commands(command) if hasattr(command, "commands") else [command]


def test_every_command_that_fills_a_folder_has_the_flag():
    for command in commands(typer.main.get_command(app)):
        flags = {option.opts[0]: option.metavar for option in command.params}
        if flags.get("--out") == "DIR":
            assert "--overwrite" in flags, f"{command.name} must call files.check_folder, and add Overwrite"


def test_only_files_and_the_store_remove_or_write_in_place():
    package = Path(fastyard.__file__).parent
    for path in set(package.rglob("*.py")) - {package / "files.py", package / "sweep/store/writer.py"}:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("draft", "files"):
                assert node.attr not in ("unlink", "rmtree", "write_text", "write_bytes"), (
                    f"{path}:{node.lineno} should use files.replacing, write_text or remove_stale"
                )
