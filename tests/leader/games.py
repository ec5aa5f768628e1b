"""Games with a leader, and their answers by brute force."""

from dataclasses import replace
from random import Random

import pandas as pd

import locdsl
from tests.brute_force import BruteForce
from tests.random_games import RULES, random_game

SHAPES = [(1, 1), (1, 3), (2, 2), (3, 1), (2, 1, 0), (0, 2, 2)]


def leader_game(seed, sites=7):
    random = Random(seed)
    shape = random.choice(SHAPES)
    game = random_game(
        random, sites=sites, markets=random.randint(3, 9), facilities=shape, competition=random.choice(RULES)
    )
    return replace(game, leader=random.choice([firm for firm, count in enumerate(shape) if count]))


def line_game(points, firms, demand="linear(alpha = 200, beta = 1)"):
    text = f'markets from "line" distance euclidean(x, y) demand {demand} {firms} leader A'
    return locdsl.loads(text, tables={"markets": pd.DataFrame({"id": points, "x": points, "y": 0})})


class Stackelberg:
    """The definition: the leader's profit under the worst of the follower's tied responses."""

    def __init__(self, game, tolerance=1e-9):
        self.game, self.truth, self.tolerance, self.leader = game, BruteForce(game), tolerance, game.leader
        (self.follower,) = (i for i, firm in enumerate(game.firms) if firm.facilities and i != game.leader)
        self.commitments, self.responses = (self.truth.choices[i] for i in (self.leader, self.follower))

    def profile(self, commitment, response):
        chosen = {self.leader: commitment, self.follower: response}
        return tuple(chosen.get(firm, ()) for firm in range(len(self.game.firms)))

    def earnings(self, firm, commitment, response):
        return self.truth.earnings(firm, self.profile(commitment, response))

    def ties(self, commitment):
        earned = {response: self.earnings(self.follower, commitment, response) for response in self.responses}
        operating, profit = max(earned.values(), key=lambda each: each[::-1])
        return [r for r, own in earned.items() if profit - own[1] <= self.tolerance * max(operating, own[0])]

    def guarantee(self, commitment):
        """The leader's operating profit and profit."""
        return min(self.earnings(self.leader, commitment, response) for response in self.ties(commitment))

    def optimum(self):
        return max(map(self.guarantee, self.commitments), key=lambda each: each[1])

    def is_close(self, first, second):
        return abs(first[1] - second[1]) <= self.tolerance * max(first[0], second[0])

    def is_solved_by(self, profile):
        commitment, response = profile[self.leader], profile[self.follower]
        earned = self.earnings(self.leader, commitment, response)
        is_worst = response in self.ties(commitment) and self.is_close(earned, self.guarantee(commitment))
        return is_worst and self.is_close(earned, self.optimum())
