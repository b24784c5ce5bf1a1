import pytest

from tests.deployments.support import PRESETS, installed
from tests.support.servers import run_command


@pytest.mark.parametrize("backend", ["postgresql"])  # the stories do it on SQLite
@pytest.mark.parametrize("preset", sorted(PRESETS.iterdir()), ids=lambda path: path.stem)
def test_a_preset_applies_as_it_is_shipped_and_once_is_enough(empty_database, preset):
    variables = installed(preset.stem, empty_database)
    assert run_command(variables, "apply", preset).stdout == "No changes.\n"
