import sys

from jmoga._edge.cli import main

if __name__ == "__main__":
    sys.exit(main())
