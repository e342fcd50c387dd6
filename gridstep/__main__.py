"""`python -m gridstep` is the `gridstep` command."""

from gridstep.cli import command

if __name__ == "__main__":
    raise SystemExit(command())
