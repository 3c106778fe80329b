"""`python -m fvphase` is the `fvphase` command."""

from fvphase.cli.commands import main

if __name__ == "__main__":
    main(prog_name="fvphase")
