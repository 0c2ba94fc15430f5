"""`python -m jmls`."""

from jmls.cli import main

if __name__ == "__main__":
    main(prog_name="jmls")
