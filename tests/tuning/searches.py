import math

from qtorch import Choice, Float, Int

SPACE = {
    "lr": Float(1e-5, 1, log=True),
    "drop": Float(0, 1),
    "width": Int(8, 256, log=True),
    "act": Choice(["relu", "gelu", None]),
}


def loss(p):
    return (
        (math.log10(p["lr"]) + 2) ** 2
        + 9 * (p["drop"] - 0.2) ** 2
        + math.log2(p["width"] / 50) ** 2 / 4
        + (p["act"] != "gelu")
    )


def results(found):
    return found.trials.drop(columns="seconds")
