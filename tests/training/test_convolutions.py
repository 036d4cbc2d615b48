import copy
import random

import pytest
import torch
from torch import nn
from torch.nn.functional import cross_entropy
from torch.testing import assert_close

import qtorch
from qtorch.training import convolutions


def random_chain(draw, channels, images):
    layers = []
    for _ in range(draw.randint(1, 3)):
        kernel, stride, dilation = ((draw.randint(1, most), draw.randint(1, most)) for most in (3, 2, 2))
        padding = draw.choice([(2, 3), (3, 2), "same"])
        stride = 1 if padding == "same" else stride
        outputs = draw.randint(1, 4)
        layers.append(
            nn.Conv2d(channels, outputs, kernel, stride, padding, dilation, bias=draw.random() < 0.7)
        )
        layers.append(draw.choice([nn.ReLU(inplace=True), nn.GELU(), nn.Identity()]))
        pools = [nn.MaxPool2d(2, ceil_mode=True), nn.AvgPool2d(3, 1, 1), nn.AdaptiveAvgPool2d((3, 2))]
        layers += draw.sample(pools, draw.randint(0, 1))
        channels = outputs
    stem = nn.Sequential(*layers, nn.Flatten()).double()
    return stem.append(nn.Linear(stem(images).shape[1], 3).double())


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize("seed", range(24))
def test_products_of_patches_train_as_the_module_does_alone(seed, monkeypatch):
    draw = random.Random(seed)
    torch.manual_seed(seed)
    images = torch.randn(37, draw.randint(1, 3), draw.randint(5, 8), draw.randint(5, 8)).double()
    labels = torch.randint(3, (37,))
    model = random_chain(draw, images.shape[1], images)
    rates = [0.1, 0.03, 0.01][: draw.randint(1, 3)]
    monkeypatch.delattr(convolutions, "_grouped")
    if seed % 2:  # in several parts
        monkeypatch.setattr(convolutions, "_patch_numbers", lambda *_: convolutions._PATCH_NUMBERS // 16)

    copies = qtorch.Copies(model, "sgd", lr=rates)
    for _ in range(2):
        copies.step(cross_entropy, images, labels)
    for rate, outputs in zip(rates, copies(images), strict=True):
        alone = copy.deepcopy(model)
        optimizer = torch.optim.SGD(alone.parameters(), rate)
        for _ in range(2):
            optimizer.zero_grad()
            cross_entropy(alone(images), labels).backward()
            optimizer.step()
        assert_close(outputs, alone(images))


def test_large_images_go_to_torchs_own_convolution(monkeypatch):
    monkeypatch.delattr(convolutions, "_by_patches")
    model = nn.Sequential(nn.Conv2d(1, 8, 3), nn.Conv2d(8, 8, 3), nn.Flatten())
    images = torch.randn(16, 1, 32, 32)
    assert_close(qtorch.Copies(model, lr=[0.1, 0.2])(images)[1], model(images))
