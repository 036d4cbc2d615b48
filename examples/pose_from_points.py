"""The rotation and translation between two point clouds, when 40% of the matches are wrong."""

import torch
from torch import Tensor

import qtorch
from qtorch import quaternion

NOISE, INLIER = 0.005, 0.2


def main(scenes: int = 16, points: int = 50) -> tuple[Tensor, Tensor]:
    random = torch.Generator().manual_seed(0)
    model, turn = (
        torch.randn(scenes, points, 3, generator=random),
        torch.randn(scenes, 1, 4, generator=random),
    )
    move = 2 * torch.rand(scenes, 1, 3, generator=random) - 1
    seen = quaternion.rotate(turn, model) + move + NOISE * torch.randn(model.shape, generator=random)
    seen[:, : points * 2 // 5] = 2 * torch.randn(scenes, points * 2 // 5, 3, generator=random)

    def loss(x: Tensor) -> Tensor:
        """Geman and McClure's: a wrong match costs at most 1. Row r of x belongs to scene r."""
        placed = model[:, None] @ quaternion.to_matrix(x[..., :4]).mT + x[..., None, 4:]
        squares = (placed - seen[:, None]).square().sum(-1)
        return (squares / (squares + INLIER**2)).mean(-1)

    result = qtorch.minimize(
        loss, [qtorch.UnitQuaternion(), *[(-2, 2)] * 3], runs=scenes, seed=0, max_evals=20_000
    )
    _, half_angle, _ = quaternion.to_polar(
        quaternion.hamilton(quaternion.inverse(turn[:, 0]), result.x[:, :4])
    )
    degrees = 2 * half_angle.minimum(torch.pi - half_angle).rad2deg()  # q and −q are the same rotation
    distances = (result.x[:, 4:] - move[:, 0]).norm(dim=-1)
    print(f"The worst of {scenes} scenes is off by {degrees.max():.2f}° and {distances.max():.4f}.")
    print("The first rotation in SciPy's order:", quaternion.to_xyzw(result.x[0, :4]).tolist())
    return degrees, distances


if __name__ == "__main__":
    main()
