"""What the summary says of each kind of result. The terminal, `print` and notebooks share it."""

import re
from dataclasses import replace

import pytest

import locdsl
from tests.cli.runner import run
from tests.report.games import COURNOT, EXPANSION, FIXED, LINE, RING, RING_AT_2_3, model_file, unfinished


def said(result):
    return " ".join(str(result).split())


@pytest.fixture(scope="module")
def ring():
    return locdsl.solve(locdsl.loads(RING_AT_2_3))


def test_print_gives_what_the_command_prints(tmp_path):
    printed = run("solve", model_file(tmp_path, FIXED), "--scenario", "merger").stdout
    assert printed == f"{locdsl.solve(locdsl.loads(FIXED, scenario='merger'))}\n"
    assert printed.startswith("Market study (scenario merger)\n")


def test_welfare_is_the_first_figure(ring):
    # Consumer surplus is the sum of q² / 2 over the quantities 1, 1.9, 1.9 and 0.9.
    assert "Welfare 10.505 consumer surplus plus profits Consumer surplus 4.515" in said(ring)
    assert "Social cost 4.16 cost of meeting demand if prices equalled the least cost" in said(ring)


def test_infinite_welfare_is_called_so():
    uncapped = LINE.replace("linear(alpha = 7 * people, beta = people)", "inelastic(alpha = people)")
    assert "Welfare infinite" in said(locdsl.solve(locdsl.loads(uncapped)))


def test_a_survey_is_a_sample_unless_it_is_complete(ring):
    assert "There are exactly 4 pure equilibria" in "\n".join(str(ring).splitlines()[:5])
    assert "A earns from 2.9 to 3.21" in said(ring)
    assert "sample" not in said(ring)
    for found, phrase in ((4, "at least 4 equilibria. This is a sample"), (1, "This is a sample, so others")):
        survey = replace(ring.survey, starts=9, complete=False, equilibria=ring.survey.equilibria[:found])
        assert phrase in said(replace(ring, survey=survey))


def test_a_selected_equilibrium_says_how_it_was_chosen():
    assert "the highest profit for B." in said(locdsl.solve(locdsl.loads(RING), select="profit:B"))


def test_a_game_in_which_nobody_can_move_is_a_market_study():
    text = said(locdsl.solve(locdsl.loads(FIXED)))
    assert text.startswith("Market study All sites are fixed.")
    assert "Port Big 9 3 2 3 Small" in text
    assert [phrase for phrase in ("gains", "(existing)", "quilibri", "Tolerance") if phrase in text] == []
    assert "Home (existing), Mid" in said(locdsl.solve(locdsl.loads(EXPANSION)))


def test_capacity_is_said_not_to_be_enforced():
    over, within = (said(locdsl.solve(locdsl.loads(text))) for text in (FIXED, COURNOT))
    assert (
        "Warning: Capacity is not enforced, and 1 plant sells more than it can make: Big at Port (225%)"
        in over
    )
    assert "Capacity is not enforced. Here, no plant sells more" in within
    assert "Warning" not in within


def test_quantity_competition_shows_each_sellers_share():
    assert "Port 6.333 5.667 2 Big 57.9% and Small 42.1%" in said(locdsl.solve(locdsl.loads(COURNOT)))


def test_a_leader_is_told_what_leading_is_worth():
    result = locdsl.solve(locdsl.loads(RING + "leader A"))
    text = said(result)
    assert "It is proved that no other sites earn A more." in text
    assert "A earns 3.21. If the firms chose at the same time, it would earn from 2.9 to 3.21" in text
    assert "the value of leading is from 0 to 0.31" in text
    assert "No firm gains" not in text
    unproved = said(replace(result, leader_optimal=None))
    assert unproved.startswith("A leads: best found, not proved best")
    assert "It is proved that no other" not in unproved


def test_a_mixed_equilibrium_comes_with_a_pure_plan():
    # At (Right, Centre), the firm that earns 84 could earn 85.75, which is 2.04% more of the latter.
    text = said(locdsl.solve(locdsl.loads(LINE)))
    assert "The nearest pure plan At these sites no firm can gain more than 2.1%" in text


def test_the_best_sites_found_have_a_gap_and_are_not_called_an_equilibrium():
    result = unfinished(locdsl.loads(RING_AT_2_3))
    # 0.001 / 3.091 is 0.0324%.
    assert "is proved to be within 0.033% of the best. These sites are not proved to be" in said(result)
    firms = {name: replace(firm, regret_bound=None) for name, firm in result.best_found.firms.items()}
    assert "within" not in said(replace(result, best_found=replace(result.best_found, firms=firms)))


def test_better_sites_from_a_local_search_are_shown_and_not_called_best():
    outcome = locdsl.evaluate(locdsl.loads(RING_AT_2_3), {"A": ["2"], "B": ["4"]})
    firms = {name: replace(firm, regret=None) for name, firm in outcome.firms.items()}
    assert "not known; it pays to close 4 and open 3" in str(replace(outcome, firms=firms))


def test_equilibria_that_round_alike_keep_their_rounding_and_give_the_gap():
    # The ring's welfare is 10.025 or 10.505, and here it is 50 million more.
    result = locdsl.solve(locdsl.loads(RING + 'units(money = "$")'), all=True)
    richer = tuple(replace(each, welfare=each.welfare + 50e6) for each in result.equilibria)
    survey = replace(result.survey, equilibria=richer)
    text = said(replace(result, equilibria=richer, survey=survey))
    assert "welfare ranges from $50.0 million to $0.4800 more" in text
    assert re.search(r"2 50\.0 4\.16 \+0\.4800 A", text)
