"""`python -m rlmc` is the `rlmc` command."""

from rlmc.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
