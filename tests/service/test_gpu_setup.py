"""How workers treat a GPU, with torch's answers played by the test."""

import logging
import subprocess
import sys

import pytest
import torch

from models.runtime import choose_device, is_out_of_memory, repeatable
from store.logs import start_logging
from store.settings import Settings
from tests.launching import clean_environment


@pytest.fixture
def own_logging():
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    yield
    root.handlers[:], root.level = handlers, level
    logging.captureWarnings(False)


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine with no GPU")
def test_auto_passes_over_a_card_that_does_not_work(monkeypatch, caplog):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert choose_device("auto").type == "cpu"
    assert "The GPU cannot be used" in caplog.text


@pytest.mark.parametrize(
    ("message", "is_memory"),
    [
        ("cuFFT error: CUFFT_ALLOC_FAILED", True),
        ("cuFFT error: CUFFT_INTERNAL_ERROR", True),
        ("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`", True),
        ("cuDNN error: CUDNN_STATUS_INTERNAL_ERROR_DEVICE_ALLOCATION_FAILED", True),
        ("CUDA error: out of memory", True),
        ("cuFFT error: CUFFT_INVALID_SIZE", False),
        ("CUDA error: an illegal memory access was encountered", False),
    ],
)
def test_the_libraries_own_words_for_a_lack_of_memory(message, is_memory):
    assert is_out_of_memory(RuntimeError(message)) == is_memory


def test_deterministic_algorithms_last_for_one_training_on_a_gpu():
    with repeatable(torch.device("cuda")):
        assert torch.are_deterministic_algorithms_enabled()
    assert not torch.are_deterministic_algorithms_enabled()


@pytest.mark.slow
def test_a_worker_refuses_a_bad_device_without_touching_torch_itself(tmp_path):
    script = """
import atexit, sys
from bpinn.cli import main
atexit.register(lambda: print("torch" in sys.modules))
main()
"""
    ended = subprocess.run(
        [sys.executable, "-c", script, "worker", "--queue", "infer", "--data", tmp_path],
        env=clean_environment(
            BPINN_DEVICE="cuda:99", BPINN_BROKER_URL=f"redis+socket://{tmp_path}/no"
        ),
        capture_output=True,
        text=True,
        timeout=100,
    )
    assert "BPINN_DEVICE is 'cuda:99', which cannot be used" in ended.stderr
    assert (ended.returncode, ended.stdout) == (1, "False\n")


def test_what_models_logs_reaches_the_log(own_logging, capsys):
    start_logging(Settings(log_level="info", log_format="json"), "infer")
    logging.getLogger("models.kernels.loader").info("No compiler")
    assert '"message": "No compiler"' in capsys.readouterr().err
