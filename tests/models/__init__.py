"""Small models of simulated plants, for tests that do not test training. `make test-models` makes them."""

from pathlib import Path

FOLDER = Path(__file__).parent
