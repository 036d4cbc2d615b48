import qtorch
from qtorch.cli import main


def test_the_bias_test_tells_the_origin_from_the_middle(capsys):
    line = "bias --algorithms de,e4-pm3,studies.test_bias:ToTheMiddle --dim 8 --evals 3000 --runs 3 --quiet"
    assert main(line.split()) == 0
    verdicts = {row.split()[0]: row for row in capsys.readouterr().out.splitlines() if row.strip()}
    assert verdicts["de"].endswith("none")
    assert verdicts["e4-pm3"].endswith(" origin")
    assert verdicts["ToTheMiddle"].endswith(" middle of the box")


class ToTheMiddle(qtorch.TorchAlgorithm):
    def ask(self, step):
        return (step.population + (step.low + step.high) / 2) / 2
