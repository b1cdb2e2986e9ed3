"""`fstasr tune`."""

from copy import deepcopy
from pathlib import Path
from typing import Annotated

from typer import Option

from fstasr.cli import messages, options


def tune(
    inputs: options.Inputs,
    ref: Annotated[
        Path | None, Option(help="What was said.", show_default="the data folder's text")
    ] = None,
    graph: options.GraphFile = None,
    model: options.Model = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="GRAPH", help="Write the tuned graph; may be --graph."),
    ] = None,
    allow_commands: options.AllowCommands = False,
    device: options.Device = "cpu",
    bandwidth: options.Bandwidth = "auto",
    jobs: options.Jobs = 1,
) -> None:
    """Choose the acoustic scale and word penalty, and calibrate confidences, on transcribed speech.

    Example: fstasr tune data/dev --graph domain.graph -o domain.graph
    """
    from fstasr.core.files import check_writable, is_same_file
    from fstasr.graph.graph import Graph
    from fstasr.recognize.tune import tune

    if output:
        check_writable(output)
    # Windows cannot replace a file while it is mapped, so the graph is copied into memory.
    is_in_place = graph and output and is_same_file(graph, output)
    source = deepcopy(Graph.load(graph)) if graph and is_in_place else graph
    tuning = tune(
        inputs,
        ref,
        graph=source,
        model=model,
        jobs=jobs,
        allow_commands=allow_commands,
        device=device,
        bandwidth=bandwidth,
    )
    scales, penalties = (sorted(set(axis)) for axis in zip(*tuning.error_rates, strict=True))
    print("WER by acoustic scale (rows) and word penalty (columns)")
    print(" " * 8 + "".join(f"{penalty:8g}" for penalty in penalties))
    for scale in scales:
        print(f"{scale:8g}" + "".join(f"{tuning.error_rates[scale, p]:8.2%}" for p in penalties))
    best = tuning.graph.settings
    print(f"\nbest: --acoustic-scale {best.acoustic_scale:g} --word-penalty {best.word_penalty:g}")
    for name, total in (("before", tuning.before.total), ("after", tuning.after.total)):
        nce = "" if total.nce is None else f", NCE {total.nce:.3f}"
        print(f"{name}: WER {total.error_rate:.2%}{nce}")
    if output:
        tuning.graph.save(output)
        messages.note(f"wrote {output}")
