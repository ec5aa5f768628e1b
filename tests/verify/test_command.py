import json
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from tests.cli.runner import run
from tests.verify.games import FOUR_NODES, MODELS, NO_PURE, claim


def saved(path, document):
    path.write_text(json.dumps(document))
    return path


@pytest.fixture
def folder(tmp_path):
    text = FOUR_NODES.read_text("utf-8")
    (tmp_path / "deep").mkdir()
    (tmp_path / ".hidden").mkdir()
    (tmp_path / ".hidden" / "draft.loc").write_text("?")
    (tmp_path / "a-broken.loc").write_text("markets {")
    (tmp_path / "b-false.loc").write_text(text.replace("equilibria 4", "equilibria 2"), "utf-8")
    (tmp_path / "deep" / "c-true.loc").write_text(text, "utf-8")
    return tmp_path


def test_the_library_is_verified():
    outcome = run("verify", "--strict", MODELS, "--json")
    assert (outcome.code, outcome.json["verdict"]) == (0, "verified")
    assert len(outcome.json["models"]) == len(list(MODELS.rglob("*.loc"))) >= 12
    for model in outcome.json["models"]:
        assert model["unchecked"] == []
        assert any("expect" in check["claim"] for check in model["checks"])


def test_the_index_lists_every_model():
    index = (MODELS / "README.md").read_text("utf-8")
    assert [
        path for path in MODELS.rglob("*.loc") if f"({path.relative_to(MODELS).as_posix()})" not in index
    ] == []


def test_a_folder_gets_a_line_for_each_model_and_goes_on_after_a_failure(folder):
    outcome = run("verify", folder, "--junit", folder / "junit.xml")
    lines = outcome.stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["error", "refuted", "refuted", "verified", "3"]
    assert lines[2].endswith("expect equilibria 2: the game has 4 pure equilibria")
    assert lines[-1] == "3 models: 1 refuted, 1 with errors, 1 verified"
    assert (outcome.code, "a-broken.loc:1" in outcome.stderr) == (1, True)

    suites = ElementTree.parse(folder / "junit.xml").getroot()
    assert [(suite.get("failures"), suite.get("errors")) for suite in suites] == [
        ("0", "1"),
        ("1", "0"),
        ("0", "0"),
    ]
    assert int(suites.get("tests")) == len(suites.findall(".//testcase")) > 20


def test_a_broken_model_fails_its_folder(folder):
    (folder / "b-false.loc").unlink()
    outcome = run("verify", folder, "--json")
    assert outcome.code == 2
    assert [model["verdict"] for model in outcome.json["models"]] == ["error", "verified"]


def test_junit_stays_xml_whatever_the_ids(tmp_path):
    result = saved(tmp_path / "result.json", claim(A=["<&\x01>"], B=["3"]))
    assert run("verify", FOUR_NODES, "--result", result, "--junit", tmp_path / "junit.xml").code == 1
    assert r"`<&\x01>`" in ElementTree.parse(tmp_path / "junit.xml").find(".//failure").text


def test_a_refuted_result_exits_1(tmp_path):
    outcome = run("verify", FOUR_NODES, "--result", saved(tmp_path / "result.json", claim(A=["2"], B=["4"])))
    assert outcome.code == 1
    assert "B gains 0.65 by moving from 4 to 3" in outcome.stdout


def test_strict_turns_an_unchecked_claim_into_exit_code_3(tmp_path):
    result = saved(tmp_path / "result.json", claim(A=["2"], B=["3"]) | {"remark": "hello"})
    assert run("verify", FOUR_NODES, "--result", result).code == 0
    outcome = run("verify", FOUR_NODES, "--result", result, "--strict", "--junit", tmp_path / "junit.xml")
    assert (outcome.code, ElementTree.parse(tmp_path / "junit.xml").getroot().get("errors")) == (3, "1")


@pytest.fixture
def merger(tmp_path):
    # A and B are 2 apart. Each charges its home market 2, and the merged firm charges 5.
    (tmp_path / "merger.loc").write_text("""
        markets { id, km \n a, 0 \n b, 2 }
        distance euclidean(km)
        demand linear(alpha = 10, beta = 1)
        firm A { facilities 0  existing [a] }
        firm B { facilities 0  existing [b] }
        expect consumer_surplus = 64
        expect welfare = 96
        scenario merger {
          merge A, B
          expect consumer_surplus = 25
          expect welfare = 76
        }
    """)
    return tmp_path / "merger.loc"


def test_each_scenario_of_a_model_is_solved_and_checked(merger):
    outcome = run("verify", merger, "--json")
    checks = outcome.json["models"][0]["checks"]
    assert [(check["claim"], check["detail"]) for check in checks if check["verdict"] != "verified"] == [
        ("scenario merger: line 14, expect welfare = 76", "it is 75")
    ]
    assert (outcome.code, sum("expect" in check["claim"] for check in checks)) == (1, 4)


def test_a_result_of_a_scenario_needs_its_option(merger, tmp_path):
    for name, options in (("base.json", []), ("merger.json", ["--scenario", "merger"])):
        assert run("solve", merger, "--out", tmp_path / name, *options).code == 0
        assert run("verify", merger, "--result", tmp_path / name, "--strict", *options).code == 0
    assert "use `--scenario merger`" in run("verify", merger, "--result", tmp_path / "merger.json").stdout
    outcome = run("verify", merger, "--result", tmp_path / "base.json", "--scenario", "merger")
    assert "leave out `--scenario`" in outcome.stdout


def test_running_out_of_time_exits_3():
    assert run("verify", NO_PURE, "--time-limit", 0).code == 3


def test_a_setting_does_not_drop_an_expectation():
    outcome = run("verify", MODELS / "classics" / "p-median.loc", "--set", "p=2")
    assert (outcome.code, "expect equilibrium" in outcome.stderr) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.loc"], "missing.loc"),
        (["."], "contains no .loc file"),
        ([MODELS, "--result", "r.json"], "--result needs one model"),
        ([FOUR_NODES, "--result", "missing.json"], "cannot read the result"),
        ([FOUR_NODES, "--result", "r.json", "--certificate", "r.json"], "would replace"),
        ([FOUR_NODES, "--junit", "other.loc"], "would replace"),
        ([FOUR_NODES, "--certificate", "c.json", "--method", "z3"], "has no certificate"),
        ([FOUR_NODES, "--certificate", "no/c.json"], "there is no folder"),
        ([MODELS, "--tolerance", "2"], "the tolerance is 2"),
    ],
)
def test_bad_usage_exits_2(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = run("verify", *arguments, "--json")
    assert (outcome.code, outcome.json["status"]) == (2, "error")
    assert message in outcome.stderr


def test_a_certificate_is_rechecked_without_importing_a_solver(tmp_path):
    result, certificate = tmp_path / "result.json", tmp_path / "proof.json"
    assert run("solve", NO_PURE, "--out", result).code == 0
    assert run("verify", NO_PURE, "--result", result, "--certificate", certificate).code == 0
    program = """
import sys
sys.modules.update(dict.fromkeys(["highspy", "linopy", "numba", "z3", "hypothesis", "locdsl.response"]))
import locdsl_verify.properties.laws
from locdsl.cli import main
sys.exit(main())
"""
    arguments = ["verify", NO_PURE, "--result", result, "--certificate", certificate]
    process = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True, text=True)
    assert (process.returncode, process.stderr) == (0, "")
