"""`python -m etn` is the command `etn`."""

from etn.cli import main

if __name__ == "__main__":
    main()
