"""Write a study's BBOB runs in COCO's format, a folder for each algorithm, for cocopp."""

from argparse import ArgumentParser, Namespace

from ..studies.study import load_study


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("study", metavar="DIR")
    parser.add_argument("--out", required=True, metavar="DIR", help="a new or empty folder")


def run(options: Namespace) -> int:
    print(*load_study(options.study).export_coco(options.out), sep="\n")
    return 0
