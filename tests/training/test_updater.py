"""Random recipes, against the same model trained alone with torch's optimizers, schedulers and clipping."""

import copy
import io
import math
import pickle

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy
from torch.testing import assert_close

import qtorch
from support import TESTS

COPIES, BATCHES = 3, 14
KINDS = {"sgd": torch.optim.SGD, "adam": torch.optim.Adam, "adamw": torch.optim.AdamW}


class Tagger(nn.Module):
    """It takes keywords and returns its loss. Only some batches use its last layer."""

    def __init__(self):
        super().__init__()
        self.embedding, self.norm = nn.Embedding(7, 4), nn.LayerNorm(4)
        self.head, self.extra = nn.Linear(4, 3), nn.Linear(3, 3)
        self.temperature = 1.0

    def forward(self, tokens=None, labels=None, deep=False):
        logits = self.head(self.norm(self.embedding(tokens).mean(1))) / self.temperature
        logits = self.extra(logits) if deep else logits
        return {"logits": logits, "loss": cross_entropy(logits, labels)}


def penalised(output, labels, module, smoothing=0.0, lasso=0.0):
    return (
        cross_entropy(output["logits"], labels, label_smoothing=smoothing)
        + lasso * module.head.weight.abs().sum()
    )


def drawn(seed):
    random = np.random.default_rng(seed)

    def some(*options):
        return random.choice(options, COPIES if random.random() < 0.7 else None).tolist()

    kind = list(KINDS)[seed % 3]
    own = (
        {"momentum": some(0.5, 0.9), "nesterov": some(True, False)}
        if kind == "sgd"
        else {"beta1": some(0.0, 0.9), "eps": some(1e-8, 1e-3)}
    )
    extras = {
        "max_grad_norm": some(0.05, 0.5, math.inf),
        "accumulate": some(1, 2, 3),
        "warmup": some(0, 1, 3),
        "attributes": {"temperature": some(0.5, 2.0)},
        "loss_settings": {"smoothing": some(0.0, 0.2), "lasso": some(0.0, 0.1)},
        "groups": {("*.bias", nn.LayerNorm): {"weight_decay": 0}, "head": {"lr": some(0.003, 0.2)}},
    }
    chosen = {name: each for name, each in extras.items() if random.random() < 0.65}
    common = {
        "lr": random.uniform(0.01, 0.1, COPIES).tolist(),
        "weight_decay": some(0.0, 0.3),
        "total_steps": some(5, 12),
    }
    return kind, own | common | chosen | {"schedule": str(random.choice(["constant", "linear", "cosine"]))}


def of_copy(value, k):
    if isinstance(value, dict):
        return {name: of_copy(each, k) for name, each in value.items()}
    return value[k] if isinstance(value, list) else value


def trained_alone(model, kind, recipe, batches):
    def share(step):
        if step < (warmup := recipe.get("warmup", 0)):
            return step / warmup
        passed = min(1, (step - warmup) / (recipe["total_steps"] - warmup))
        return {"constant": 1, "linear": 1 - passed, "cosine": math.cos(math.pi * passed / 2) ** 2}[
            recipe["schedule"]
        ]

    model = copy.deepcopy(model)
    vars(model).update(recipe.get("attributes", {}))
    groups = [{"params": [each]} for each in model.parameters()]
    for group, (name, _) in zip(groups, model.named_parameters(), strict=True):
        if "groups" in recipe and ("bias" in name or "norm" in name):
            group["weight_decay"] = 0
        if "groups" in recipe and "head" in name:
            group |= recipe["groups"]["head"]
    settings = {
        name: recipe[name] for name in ("lr", "weight_decay", "momentum", "nesterov", "eps") if name in recipe
    }
    optimizer = KINDS[kind](
        groups, **settings, **({} if kind == "sgd" else {"betas": (recipe["beta1"], 0.999)})
    )
    scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, share)
    for step, batch in enumerate(batches, 1):
        output = model(**batch)
        loss = (
            penalised(output, batch["labels"], model, **recipe["loss_settings"])
            if "loss_settings" in recipe
            else output["loss"]
        )
        (loss / recipe.get("accumulate", 1)).backward()
        if step % recipe.get("accumulate", 1) == 0:
            nn.utils.clip_grad_norm_(model.parameters(), recipe.get("max_grad_norm", math.inf))
            optimizer.step()
            scheduler.step()
            optimizer.zero_grad()
    return model


@pytest.mark.filterwarnings("error:.*take turns")
@pytest.mark.parametrize("seed", range(30))
def test_a_random_recipe_matches_the_model_trained_alone(seed):
    """Halfway a copy is dropped, and the others go on from a saved state."""
    torch.manual_seed(seed)
    model, (kind, recipe) = Tagger().double(), drawn(seed)
    batches = [
        {"tokens": torch.randint(7, (6, 5)), "labels": torch.randint(3, (6,)), "deep": k % 5 == 2}
        for k in range(BATCHES)
    ]
    copies = qtorch.Copies(model, kind, **recipe)

    def loss(output, labels, **settings):
        return penalised(output, labels, copies.current, **settings)

    for step, batch in enumerate(batches):
        if "loss_settings" in recipe:
            copies.step(loss, batch, batch["labels"])
        else:
            copies.step(None, batch)
        if step == 6:
            copies.keep([True, False, True])
            torch.save(copies.state_dict(), file := io.BytesIO())
            copies = qtorch.Copies(model, kind, **recipe)
            copies.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    for place, k in enumerate(copies.indices.tolist()):
        alone = trained_alone(model, kind, of_copy(recipe, k), batches)
        assert_close(copies.module(place).state_dict(), alone.state_dict(), rtol=1e-8, atol=1e-10)
        assert copies.module(place).temperature == alone.temperature
        assert_close(copies.evaluate(None, batches[0])[place], alone(**batches[0])["loss"])


def test_a_module_that_takes_a_dict_whole_still_gets_it_whole():
    class Whole(nn.Linear):
        def forward(self, x):
            return super().forward(x["x"])

    model, batch = Whole(2, 1), {"x": torch.ones(3, 2)}
    assert_close(qtorch.Copies(model, lr=[1, 2])(batch)[1], model(batch))


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        ({"groups": {"haed": {"lr": 1}}}, "haed"),
        ({"groups": {nn.GRU: {"lr": 1}}}, "no GRU"),
        ({"groups": {"head": {"warmup": 1}}}, "setting of adamw"),
        ({"attributes": {"*.rate": [0.1]}}, "attribute"),
        ({"accumulate": 1.5}, "whole"),
        ({"max_grad_norm": 0}, "above 0"),
        ({"schedule": "cosine"}, "needs total_steps"),
        ({"lr": [1, 2], "loss_settings": {"a": [1, 2, 3]}}, "number of copies"),
    ],
)
def test_a_bad_recipe_is_named(recipe, message):
    with pytest.raises(ValueError, match=message):
        qtorch.Copies(Tagger(), **recipe)


def test_misuse_in_a_step_is_named():
    model, x = nn.Linear(2, 1), torch.ones(3, 2)
    copies = qtorch.Copies(model, lr=[1, 2])
    with pytest.raises(ValueError, match="must return its loss"):
        copies.step(None, x)
    with pytest.raises(ValueError, match=r"copies\.current"):
        copies.step(lambda output: output.sum() + model.weight.sum(), x)
    with pytest.raises(RuntimeError, match="only while a loss runs"):
        _ = copies.current
    assert_close(pickle.loads(pickle.dumps(copies))(x), copies(x))


def test_a_stored_state_of_version_2_goes_on():
    recipe = {"lr": [0.1, 0.2], "accumulate": [1, 2], "groups": {"bias": {"weight_decay": 0}}}
    model, x = nn.Linear(2, 1), torch.ones(3, 2)
    nn.utils.vector_to_parameters(torch.ones(3), model.parameters())
    whole, loaded = (qtorch.Copies(model, **recipe) for _ in range(2))
    loaded.load_state_dict(torch.load(TESTS / "data" / "copies-v2.pt", weights_only=True))
    for copies, steps in ((whole, 5), (loaded, 2)):
        for _ in range(steps):
            copies.step(torch.sum, x)
    assert_close(loaded(x), whole(x))


def test_a_population_searches_any_number():
    space = {
        "lr": qtorch.Float(1e-3, 1, log=True),
        "heat": qtorch.Float(0.5, 2),
        "head_lr": qtorch.Float(0.1, 1),
    }
    population = qtorch.Population(
        Tagger(),
        "adam",
        space,
        copies=4,
        seed=0,
        accumulate=2,
        attributes={"temperature": "heat"},
        groups={"head": {"lr": "head_lr"}},
    )
    batch = {"tokens": torch.randint(7, (6, 5)), "labels": torch.randint(3, (6,))}
    for _ in range(3):
        for _ in range(4):
            population.step(None, batch)
        population.evolve(population.evaluate(None, batch))
    best = population.result()
    assert (
        best.schedule["step"].tolist() == [0, 2, 4]
        and best.module.temperature == best.schedule["heat"].iloc[-1]
    )
    assert best.module(**batch)["loss"].item() == pytest.approx(best.value, abs=1e-5)
