"""Each command that gives flows says what the slack supplies."""

import pytest

SURPLUS = """function mpc = surplus
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 0 0 0 0 1 1 0 230 1 1.1 0.9;
           3 1 120 0 0 0 2 1 0 230 2 1.1 0.9];
mpc.gen = [1 30 0 99 -99 1 100 1 200 10; 2 {output} 0 99 -99 1 100 1 400 0];
mpc.branch = [1 2 0 0.1 0 60 0 0 0 0 1; 2 3 0 0.1 0 60 0 0 0 0 1; 3 1 0 0.1 0 60 0 0 0 0 1];
mpc.gencost = [2 0 0 2 30 0; 2 0 0 2 10 0];
"""
COMMANDS = [
    *("critical", "screen", "screen --ac", "losses", "voltages --buses 3", "ptdf --critical 0.5"),
    *("transfer --source 2 --sink 3", "headroom"),
]


def printed(run, tmp_path, command, output):
    (tmp_path / "surplus.m").write_text(SURPLUS.format(output=output))
    name, _, flags = command.partition(" ")
    result = run(f"{name} surplus.m {flags}")
    assert result.exit_code == 0, result.output
    return " ".join(result.output.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_the_slacks_mw_are_printed_with_the_unit_that_they_take_past_a_limit(
    run, tmp_path, command
):
    text = printed(run, tmp_path, command, 190)
    assert "The slack takes out 100.0 MW" in text
    assert "to -70.0 MW, past its min_output of 10.0" in text
    text = printed(run, tmp_path, command, 65)
    assert "The slack supplies 25.0 MW to balance the grid." in text
    assert "That takes" not in text


def test_the_dispatch_takes_monitored_branches(run, tmp_path):
    """The cheap unit sends 2/3 of its MW over branch 2, and the other 1/3 of its own."""
    assert "costs 2,400.00" in printed(run, tmp_path, "dispatch --losses none --monitored 2", 90)
    assert "costs 1,400.00" in printed(run, tmp_path, "dispatch --losses none --monitored 1", 90)
