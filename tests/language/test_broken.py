"""Each model in broken/ carries its whole message on lines that start with `#|`. `#:` sets a param.

A model with a scenario `s` is loaded under it.
"""

from pathlib import Path

import pytest

import locdsl

FOLDER = Path(__file__).parent / "broken"


@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.glob("*.loc")))
def test_the_message(name, monkeypatch):
    monkeypatch.chdir(FOLDER)
    lines = Path(name).read_text(encoding="utf-8").splitlines()
    params = dict(line[3:].split("=") for line in lines if line.startswith("#: "))
    expected = [line[3:] for line in lines if line.startswith("#|")]
    scenario = "s" if "scenario s {" in lines else None
    if name.startswith("warning-"):
        diagnostics = locdsl.load(name, params, scenario=scenario).notes
    else:
        with pytest.raises(locdsl.InputError) as caught:
            locdsl.load(name, params, scenario=scenario)
        diagnostics = caught.value.diagnostics
    assert expected
    assert "\n\n".join(map(str, diagnostics)).splitlines() == expected
