"""`python -m gridstep` is the `gridstep` command."""

from gridstep.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
