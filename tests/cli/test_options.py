import re
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from streamconn import InputError, Settings
from streamconn.cli._options import with_settings


def parsed(*arguments):
    app, seen = typer.Typer(), []

    @app.command()
    @with_settings
    def command(settings: Settings, window: float = 600) -> None:
        seen.extend([settings, window])

    CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    return seen


def test_lists_take_commas_or_repeated_flags():
    assert parsed("--exclude", "a,b", "--exclude", "c") == [Settings(exclude=("a", "b", "c")), 600]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manuals_config_file_sets_options_and_flags_win(tmp_path, encoding):
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    config = tmp_path / "lab.toml"
    config.write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1] + "TSPE-Normalize = true\n", encoding=encoding)
    expected = Settings(threshold="hard", min_z=3, exclude="15,Ref", tspe_normalize=True)
    assert parsed("--config", config) == [expected, 300]
    flags = "--min-z", 0, "--window", 5, "--no-tspe-normalize"
    assert parsed(*flags, "--config", config) == [expected.changed(min_z=0, tspe_normalize=False), 5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("minz = 3", "did you mean min_z"),
        ("min_z = 4,5", "not valid TOML"),
        ("[analysis]\nmin_z = 3", "outside any"),
        ("min_z = 3\nmin-z = 4", "twice"),
        ("min_z = 'many'", "--min-z cannot be 'many'"),
    ],
)
def test_a_bad_config_file_names_the_cause(tmp_path, text, message):
    (tmp_path / "lab.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        parsed("--config", tmp_path / "lab.toml")
