"""Figures found by brute force outside locdsl, for the solver and the verifier to reproduce."""

# By the nodes of A and B: the social cost, and the profits of A and B.
FOUR_NODE_TABLE = {
    (1, 1): (6.10, 0, 0),
    (1, 2): (4.30, 2.7225, 2.9025),
    (1, 3): (4.16, 2.44, 2.42),
    (1, 4): (4.16, 3.21, 3.02),
    (2, 2): (5.70, 0, 0),
    (2, 3): (4.16, 3.09, 2.90),
    (2, 4): (4.09, 2.94, 2.25),
    (3, 3): (6.14, 0, 0),
    (3, 4): (4.30, 3.0625, 2.88),
    (4, 4): (5.98, 0, 0),
}

TWO_ENTRANTS = """
markets {
  id, x, y, size, coastal
  1, 0, 0, 90, 1
  2, 12, 3, 40, 1
  3, 20, 15, 70, 0
  4, 5, 18, 25, 0
  5, 30, 4, 55, 1
}
candidates {
  id, x, y, wage, lease, port
  dock, 1, 1, 12, 450, 1
  mill, 14, 6, 10, 200, 0
  quarry, 19, 16, 9, 325, 0
  wharf, 29, 2, 13, 250, 1
}
distance euclidean(x, y)
demand linear(alpha = size, beta = size / 60) where coastal == 1
demand exponential(alpha = size, beta = 1 / 25)
firm Old { facilities 0  existing [dock]  production wage  transport 0.8 * distance }
firm Far {
  facilities at most 2  opening lease  sites where port == 1
  production 10  transport 0.8 * distance
}
firm Near {
  facilities at most 2  opening lease  budget 500
  production wage - 1  transport (0.9 - 0.2 * market.coastal) * distance
}
"""
# At its only pure equilibrium, with Far at the wharf and Near at the mill.
TWO_ENTRANTS_PROFITS = (395.152954, 59.367555, 186.722695)
