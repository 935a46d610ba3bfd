"""The report and its plots as one HTML page that needs no other file."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Sequence
from dataclasses import replace
from string import Template

import control as ct
import matplotlib.pyplot as plt

from .. import __version__
from .._base.display import as_html
from .._pipeline.claim import attached
from ..dataset import DataSet
from ..stabilizer import DataDrivenStabilizer
from .store import CONVENTION, caveat

_LOGS = 4  # that are plotted
_PAIRS = 36  # of signals, beyond which a grid of plots is too small to read
_DPI, _PIXELS_PER_INCH = 130, 82  # as stored, and as shown

_PAGE = Template("""\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>$title</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: white;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #d0d7de; break-after: avoid; }
table { border-collapse: collapse; width: 100%; margin: 1rem 0; }
caption { padding: 0.3rem 0; }
th, td { padding: 0.25rem 0.75rem 0.25rem 0; border-top: 1px solid #eaeef2; }
th { width: 9rem; color: #57606a; font-weight: 600; }
.warning { background: #fff8e1; border-left: 4px solid #e0a000; padding: 0.5rem 0.75rem; }
.plots { display: flex; flex-wrap: wrap; gap: 1.5rem; align-items: start; }
img { max-width: 100%; break-inside: avoid; }
footer { margin-top: 2rem; color: #57606a; font-size: 0.85rem; }
</style>
</head>
<body>
<h1>$title</h1>
$body
<footer>Written by ddcontrol $version.</footer>
</body>
</html>
""")


def page(
    stabilizer: DataDrivenStabilizer,
    controller: ct.StateSpace,
    logs: Sequence[tuple[str, DataSet]],
    notes: Sequence[str],
) -> str:
    """Return the page for a fit to these titled logs. `notes` are warnings beyond the report's."""
    plt.switch_backend("agg")
    report, sets, first = stabilizer.report_, stabilizer.consistency_sets_, logs[0][1]
    claim = attached(controller)
    pace = f"with the step {claim.dt:g}, in {claim.time_unit}" if claim.dt else "in continuous time"
    usage = [
        ("system", f"{controller.nstates} states, {pace}"),
        ("inputs", ", ".join(controller.input_labels)),
        ("outputs", ", ".join(controller.output_labels)),
        ("convention", CONVENTION),
    ]
    parts = [f'<p class="warning">{html.escape(text)}</p>' for text in (*notes, *report.warnings)]
    parts += [] if claim.certified else [as_html(*caveat(claim))]
    parts += [replace(report, warnings=())._repr_html_(), as_html("How to run it", usage)]
    if stabilizer.pid_:
        parts.append(stabilizer.pid_._repr_html_())

    grids = first.noutputs * max(first.ninputs, first.noutputs) <= _PAIRS
    parts.append("<h2>The closed loop, in continuous time</h2>")
    parts.append(_images([stabilizer.plot(kind) for kind in ["step"] * grids + ["poles"]]))
    parts.append("<h2>The plants that fit the data</h2>")
    plots = [stabilizer.plot("bode") for _ in range(grids)] + [x.plot("poles") for x in sets]
    parts.append(_images([*plots, stabilizer.plot("ellipsoid")]))
    for k, (title, data) in enumerate(logs):
        parts += [f"<h2>Data: {html.escape(title)}</h2>", data._repr_html_()]
        if k < _LOGS:
            plants = next(x for x, own in zip(sets, stabilizer.groups_, strict=True) if k in own)
            parts.append(_images([data.plot(), plants.plot_fit(data)]))

    title = f"Controller from {logs[0][0]}" + (f" and {len(logs) - 1} more" if logs[1:] else "")
    return _PAGE.substitute(title=html.escape(title), body="\n".join(parts), version=__version__)


def _images(plots: Sequence[ct.ControlPlot]) -> str:
    """Return the plots side by side as embedded images, and close their figures."""
    images = []
    for plot in plots:
        png = io.BytesIO()
        plot.figure.savefig(png, format="png", dpi=_DPI)
        plt.close(plot.figure)
        source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        title, width = plot.figure.get_suptitle(), plot.figure.get_figwidth() * _PIXELS_PER_INCH
        images.append(f'<img alt="{html.escape(title)}" width="{width:.0f}" src="{source}">')
    return f'<div class="plots">{"".join(images)}</div>'
