"""`python -m aht_agents.cli` is the `aht-gym` command."""

from aht_agents.cli import main

main()
