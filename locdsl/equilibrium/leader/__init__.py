"""Games in which one firm, the leader, commits to its sites, and a follower then answers.

This is Stackelberg's model, known in location theory as the centroid problem (Hakimi, European Journal of
Operational Research 12, 1983). Among the follower's responses within the tolerance of its best, the one that
is worst for the leader counts, so the leader's profit is a guarantee. The leader maximises that profit.

Start reading at `search.py`.
"""
