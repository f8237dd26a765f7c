"""Lets `python -m pipeledger` stand in for the `pipeledger` command."""

from pipeledger.cli import main

if __name__ == "__main__":
    main()
