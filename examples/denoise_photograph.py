"""Denoises a colour photograph by 3-D basis pursuit, with all its patches in one batch.

A pixel is the pure quaternion i·red + j·green + k·blue. The photograph ships with scikit-learn.
"""

import math
import sys

import torch
from matplotlib.figure import Figure
from sklearn.datasets import load_sample_image
from torch import Tensor
from torch.nn.functional import fold, pad, unfold

from qtorch import convex

SIDE, STRIDE, NOISE = 8, 2, 0.1


def dictionary() -> Tensor:
    """Cosine atoms, which any colour can tint, and waves that turn the hue about the grey axis."""
    position = torch.arange(SIDE) + 0.5
    cosines = torch.cos(math.pi / SIDE * position[:, None] * torch.arange(SIDE))
    plain = pad(torch.kron(cosines, cosines)[..., None], (0, 3))
    phase = (
        math.pi
        / SIDE
        * torch.cartesian_prod(position, position)
        @ torch.cartesian_prod(*[torch.arange(-1.0, 2)] * 2).T
    )
    waves = torch.stack((phase.cos(), *[phase.sin() / math.sqrt(3)] * 3), -1)
    atoms = torch.cat((plain[:, 1:], waves), 1)
    return atoms / atoms.square().sum((0, 2), keepdim=True).sqrt()


def denoise(image: Tensor) -> Tensor:
    """(3, height, width), in [0, 1]."""
    patches = unfold(image, SIDE, stride=STRIDE).unflatten(0, (3, -1)).permute(2, 1, 0)
    means, atoms = patches.mean(1, keepdim=True), dictionary()
    fit = convex.basis_pursuit(atoms, pad(patches - means, (1, 0)), beta=1.5 * NOISE, tol=1e-3)
    cleaned = (convex.matvec(atoms, fit.q)[..., 1:] + means).permute(2, 1, 0).flatten(0, 1)
    total, count = (
        fold(each, image.shape[1:], SIDE, stride=STRIDE) for each in (cleaned, torch.ones_like(cleaned))
    )
    return (total / count).clamp(0, 1)


def main(path: str = "denoised.png", size: int = 192) -> dict[str, float]:
    clean = (
        torch.tensor(load_sample_image("china.jpg")[90 : 90 + size, 130 : 130 + size]).permute(2, 0, 1) / 255
    )
    noisy = clean + NOISE * torch.randn(clean.shape, generator=torch.Generator().manual_seed(0))
    images = {"original": clean, "noisy": noisy, "denoised": denoise(noisy)}
    psnr = {name: float(-10 * (image - clean).square().mean().log10()) for name, image in images.items()}
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    for axes, (name, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        axes.imshow(image.clamp(0, 1).permute(1, 2, 0).numpy())
        axes.set_title(name if name == "original" else f"{name}: {psnr[name]:.1f} dB")
        axes.set_axis_off()
    figure.savefig(path)
    print(f"PSNR {psnr['noisy']:.1f} dB before and {psnr['denoised']:.1f} dB after; the picture is in {path}")
    return psnr


if __name__ == "__main__":
    main(*sys.argv[1:2])
