"""`python -m adapters` is the `ies-dispatch` command."""

import sys

from adapters.cli import main

if __name__ == "__main__":
    sys.exit(main())
