"""Worker processes cannot import a package's main module, so the work is in `reproduce`."""

import sys

from validation.paper.reproduce import main

if __name__ == "__main__":
    sys.exit(main())
