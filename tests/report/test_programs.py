"""Four MILP solvers read the exported best responses. CBC and GLPK run as the real programs."""

import re
import shutil
import subprocess

import highspy
import pyscipopt
import pytest

from tests.cli.runner import run
from tests.report.games import AWKWARD, EXPANSION, RING, model_file, written

# Towns out of each other's reach. The budget buys one site, and b earns 6 * 20 - 2. Half of a second site
# would also fit, so a solver that drops the binary variables reports 167.
BUDGET = """
markets {
  id, x, people
  a, 0, 5
  b, 40, 6
  c, 90, 4
}
distance euclidean(x)
demand inelastic(alpha = people, max_price = 20)
firm A { facilities at most 2 opening 2 budget 3 }
"""
FAR_AWAY = EXPANSION.replace("production 2 ", "production 50 ")
TINY = (
    BUDGET.replace("= people", "= people * 1e-40")
    .replace("opening 2 budget 3", "")
    .replace("most 2", "most 1")
)

# Under Cournot with p = 3 - Q, B earns ((3 - 2b + a) / 3)² where both sell, and ((3 - b) / 2)² alone.
# From node 3 against A at node 1, the costs (a, b) are (0, 2.1), (1, 1.1), (2.1, 0) and (1.3, 1.2).
COURNOT_PROFIT = 0 + (1.8 / 3) ** 2 + 1.5**2 + (1.9 / 3) ** 2

CASES = {
    "ring": (RING, ["--firm", "B", "--at", "A=1"], 3.02, ["open_3_4"]),
    "cournot": (RING + "competition quantity", ["--firm", "B", "--at", "A=1"], COURNOT_PROFIT, ["open_2_3"]),
    "follower": (RING + "leader A", ["--at", "A=1"], 3.02, ["open_3_4"]),
    "existing": (EXPANSION, [], 11, ["open_1_Mid"]),
    "budget": (BUDGET, [], 118, ["open_1_b"]),
    "no profit": (FAR_AWAY, ["--firm", "Rival"], 0, ["open_2_Far"]),
    "tiny": (TINY, [], 120e-40, ["open_1_b"]),
    "huge": (TINY.replace("1e-40", "1e25"), [], 120e25, ["open_1_b"]),
}


def by_highs(path):
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.readModel(str(path))
    solver.run()
    values = zip(solver.getLp().col_names_, solver.getSolution().col_value, strict=True)
    return solver.getObjectiveValue(), dict(values)


def by_scip(path):
    program = pyscipopt.Model()
    program.hideOutput()
    program.readProblem(str(path))
    program.optimize()
    return program.getObjVal(), {variable.name: program.getVal(variable) for variable in program.getVars()}


def solution(program, *arguments, path):
    if not shutil.which(program):
        pytest.skip(f"needs {program} on the PATH")
    subprocess.run([program, *arguments, path.with_suffix(".out")], check=True, capture_output=True)
    return path.with_suffix(".out").read_text()


def by_cbc(path):
    status, *rows = solution("cbc", path, "solve", "solution", path=path).splitlines()
    assert status.startswith("Optimal")
    return float(status.split()[-1]), {row.split()[1]: float(row.split()[2]) for row in rows}


def by_glpk(path):
    text = solution("glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path, "-o", path=path)
    assert "INTEGER OPTIMAL" in text
    values = {name: float(value) for name, value in re.findall(r"(open_\w+)\s+\*\s+(\S+)", text)}
    return float(re.search(r"Objective:.*= (\S+)", text)[1]), values


def solved(solver, path):
    """The profit, read as the file's comment says, and the sites that open."""
    objective, values = solver(path)
    sign = -1 if "minimises the negative" in path.read_text() else 1
    unit = re.search(r"in units of (\S+)\.", path.read_text())
    opened = sorted(name for name, value in values.items() if name.startswith("open") and value > 0.5)
    return sign * objective * (float(unit[1]) if unit else 1), opened


@pytest.fixture(
    scope="module", params=[(case, suffix) for case in CASES for suffix in (".lp", ".mps")], ids=str
)
def exported(request, tmp_path_factory):
    case, suffix = request.param
    text, options, *expected = CASES[case]
    return written(
        tmp_path_factory.mktemp("export"), text, "best" + suffix, *options, command="export"
    ), *expected


@pytest.mark.parametrize("solver", [by_highs, by_scip, by_cbc, by_glpk])
def test_every_solver_finds_the_best_response(exported, solver):
    path, profit, sites = exported
    assert solved(solver, path) == (pytest.approx(profit, rel=1e-6, abs=0), sites)


@pytest.mark.parametrize("name", ["best.lp", "BEST.MPS"])
def test_awkward_ids_do_not_break_a_program(tmp_path, name, capfd):
    path = written(tmp_path, AWKWARD, name, command="export").rename(tmp_path / name.lower())
    assert capfd.readouterr().out == ""
    assert 'open_1__1_1 is site "=1+1"' in path.read_text()
    for solver in (by_highs, by_scip, by_cbc, by_glpk):
        assert [variable.split("_")[1] for variable in solved(solver, path)[1]] == ["1", "2", "3"]


def test_a_program_cannot_hold_the_leaders_problem(tmp_path):
    outcome = run(
        "export", model_file(tmp_path, RING + "leader A"), "--out", tmp_path / "a.lp", "--firm", "A"
    )
    assert outcome.code == 2
    assert "`A` leads" in outcome.stderr
    assert "--firm B" in outcome.stderr


def test_a_scenario_is_exported(tmp_path):
    text = TINY.replace("1e-40", "growth") + "param growth = 1 scenario boom { set growth = 2 }"
    path = written(tmp_path, text, "best.lp", "--scenario", "boom", command="export")
    assert solved(by_highs, path) == (pytest.approx(240), ["open_1_b"])
