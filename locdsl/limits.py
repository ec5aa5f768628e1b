"""Internal: the sizes past which input is refused. docs/limits.md explains each."""

MODEL_BYTES = 32_000_000
MODEL_TOKENS = 200_000
EXPRESSION_DEPTH = 100
MARKET_SITE_PAIRS = 500_000_000
FIRMS = 1_000
FIRM_PLACE_PAIRS = 20_000_000
FAULTS_SHOWN = 20
