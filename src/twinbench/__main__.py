"""`python -m twinbench`."""

import sys

from twinbench.cli import main

if __name__ == "__main__":
    sys.exit(main())
