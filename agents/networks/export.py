"""The refusal to trace or export a network whose features are computed outside torch."""

import torch

from wimax_env.checks import InputError


def refuse_export(what: str) -> None:
    """Raise if torch is recording a graph, which would hold one input's result as a constant."""
    # Older torch cannot tell an export from torch.compile, but fails by itself on `.numpy()`.
    is_exporting = getattr(torch.compiler, "is_exporting", None)
    if torch.jit.is_tracing() or (is_exporting is not None and is_exporting()):
        raise InputError(
            f"{what} cannot be traced or exported (torch.jit.trace, torch.export, ONNX), as it "
            "computes its features outside torch; save its state_dict() and run it in Python, "
            "or export an MLP trained on a shortlist"
        )
