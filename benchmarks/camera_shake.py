"""Train one model for eight measured PSFs and deblur 16 real captures, over HTTP alone."""

import sys

from benchmarks.harness import connected, parser, report, score_captures


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--seconds", type=float, default=300, help="The training's budget.")
    arguments = options.parse_args()
    data = arguments.data
    with connected() as client:
        job = client.train(
            "camera-shake",
            operator=[
                {"kind": "convolution", "psf": psf}
                for psf in sorted(data.glob("camera_shake/psf/*.npy"))
            ],
            noise={"kind": "gaussian", "std": 1.5},
            dataset={"truths": sorted(data.glob("natural/train400/*.png"))},
            budget_seconds=arguments.seconds,
            warm_start=False,
        )
        quality, held = score_captures(
            client, data, arguments.out / "camera_shake.png", model="camera-shake"
        )
    met = [
        report("Training, steps", job["summary"]["steps"]),
        report("Training, seconds", job["summary"]["seconds"], high=arguments.seconds),
        report("Mean PSNR, dB", quality, 33.8),
        report("Coverage of the 90% intervals", held, 0.8),
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
