"""Where a network runs. Devices have torch's names, for onnxruntime too."""

import re
from typing import Any

from fstasr.core.errors import FstasrError, examples

CPU = "cpu"

_CPU_PROVIDER = "CPUExecutionProvider"
_DEVICE = re.compile(r"([a-z]+)(?::([0-9]{1,4}))?")
_PROVIDERS = {"mps": "coreml"}


def check_torch_device(device: str) -> None:
    if device == CPU:
        return
    import torch

    try:
        torch.zeros(1, device=device).cpu()
    except Exception as error:  # each back end fails in its own way
        cause = re.split(r"\n|\. ", str(error).strip())[0][:120]
        raise FstasrError(
            f"the device {device!r} is not available to torch ({cause}); "
            "give cpu, or install a torch that is built for it"
        ) from None


def onnx_providers(device: str) -> list[Any]:
    """onnxruntime's execution providers. The CPU takes the operators that the device lacks."""
    import onnxruntime

    available = {
        name.removesuffix("ExecutionProvider").lower(): name
        for name in onnxruntime.get_available_providers()
        if name != "AzureExecutionProvider"  # it calls a service, and is no device
    }
    found = _DEVICE.fullmatch(str(device))
    provider = found and available.get(_PROVIDERS.get(found[1], found[1]))
    if not (found and provider):
        raise FstasrError(
            f"the device {device!r} is not available to onnxruntime, which has "
            f"{examples(sorted(available))}; give one of those, or for cuda install onnxruntime-gpu"
        )
    if provider == _CPU_PROVIDER:
        return [provider]
    return [(provider, {"device_id": found[2]} if found[2] else {}), _CPU_PROVIDER]
