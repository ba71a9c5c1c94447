"""A result as a notebook shows it."""

import io
from base64 import b64encode
from collections.abc import Sequence
from html import escape

from matplotlib.figure import Figure

from bpinn.calibration_text import with_error
from bpinn.library.plotting import draw
from bpinn.library.rows import Parameter, Remark
from bpinn.library.view import View


def result_html(
    heading: str,
    view: View,
    level: float,
    calibration: Sequence[Parameter],
    warnings: Sequence[Remark],
) -> str:
    draw(figure := Figure(), view, None, level)
    figure.savefig(png := io.BytesIO(), format="png", dpi=90)
    doubts, notes = (
        [(one.code, one.message) for one in warnings if one.level == wanted]
        for wanted in ("warning", "note")
    )
    return (
        f"<p><b>{escape(heading)}</b></p>"
        f"{_listed('Warnings', doubts)}"
        f"{_listed('Calibrated', [(one.name, with_error(one)) for one in calibration])}"
        '<img alt="The measurement, the estimate, its uncertainty and the residual" '
        f'style="max-width: 100%" src="data:image/png;base64,{b64encode(png.getvalue()).decode()}">'
        f"{_listed('Notes', notes)}"
    )


def _listed(title: str, rows: Sequence[tuple[str, str]]) -> str:
    items = "".join(f"<li><code>{escape(name)}</code>: {escape(text)}</li>" for name, text in rows)
    return items and f"<p>{title}</p><ul>{items}</ul>"
