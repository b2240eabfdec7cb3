import pytest
from sample_tables import READERS, WAYS, saved


@pytest.mark.parametrize("kind", ["landscape", "edges", "matrix"])
def test_a_table_given_to_solve_gets_the_command_to_run(cli, kind):
    advice = cli("solve", saved(WAYS["xlsx"](READERS[kind][0]), "my.xlsx"), code=2).err
    command = advice.partition("loopforest ")[2].split()
    assert command[:2] == ["import", kind]
    cli(*command)
    assert "mean fitness" in cli("solve", "my.toml").out
