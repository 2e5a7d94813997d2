"""Play simulated meters against a running oracle. It takes the flags of `peerwatt simulate`.

python scripts/simulate_meters.py --home DIR --members 20 --days 7
"""

import sys

from peerwatt.cli.app import main

if __name__ == "__main__":
    main(["simulate", *sys.argv[1:]])
