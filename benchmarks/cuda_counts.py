"""What an evaluation costs the CUDA kernels, counted on the tests' emulator. Nothing here is a time."""

import argparse
import sys
from pathlib import Path

from common import print_table


def main() -> None:
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    from emulator.counting import counts

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--algorithms", nargs="+", default=["aqde", "de", "e4-esd", "polar-pm3"])
    found = {name: counts(name) for name in parser.parse_args().algorithms}
    header = next(iter(found.values()))
    print_table(["Algorithm", *header], [(name, *each.values()) for name, each in found.items()])


if __name__ == "__main__":
    main()
