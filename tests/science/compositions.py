"""What the tests of chains, channels and further measurements share."""

from tests.science.dense import (
    CASES,
    convolution_case,
)

STD = 0.05
PRIOR = {"kind": "tikhonov", "gamma": 4.0}


def chain(*operators):
    return {"kind": "chain", "operators": list(operators)}


def channels(*operators):
    return {"kind": "channels", "operators": list(operators)}


PAIRS = {
    "two blurs": lambda r: [convolution_case(r, "open", (6, 7), k) for k in ((1, 4), (3, 2))],
    "mask, blur": lambda r: [CASES["mask"](r), convolution_case(r, "open", (6, 7))],
    "k-space, blur": lambda r: [CASES["fourier"](r), convolution_case(r, "periodic", (6, 7))],
    "blur, coils": lambda r: [convolution_case(r, "open", (6, 7)), CASES["coils"](r)],
    "matrix, blur": lambda r: [CASES["matrix"](r), convolution_case(r, "zero", (5, 6))],
    "blur, scan": lambda r: [convolution_case(r, "open", (7, 7)), CASES["fan"](r)],
}
