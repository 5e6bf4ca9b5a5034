"""`python -m pdci` is the `pdci` command."""

import sys

from pdci._cli import main

if __name__ == "__main__":
    sys.exit(main())
