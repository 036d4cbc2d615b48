"""Write a study's runs for cocopp or for IOHprofiler's tools, a folder for each algorithm."""

from argparse import ArgumentParser, Namespace

from ..studies.study import load_study


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("study", metavar="DIR")
    parser.add_argument("--out", required=True, metavar="DIR", help="a new or empty folder")
    parser.add_argument(
        "--format", choices=["coco", "ioh"], default="coco", help="default: coco, which takes only BBOB"
    )


def run(options: Namespace) -> int:
    study = load_study(options.study)
    export = study.export_coco if options.format == "coco" else study.export_ioh
    print(*export(options.out), sep="\n")
    return 0
