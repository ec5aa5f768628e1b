"""Internal: the search for equilibria, built on exact best responses.

`results` is the entry, and `search` gives the order of the stages, which share a `state`.

- One pure equilibrium: `procedure`, `social_cost`, and after a cycle `heuristics` (`restarts`, `walk`).
- The others: `survey`, with its `starts` and the rule for which are `distinct`.
- All of them, or a proof that there is none: `complete` (`scan`, `master`).
- A mixed equilibrium: `double_oracle` (`bimatrix`, `logit`).
- A firm that moves first: `leader`.
"""
