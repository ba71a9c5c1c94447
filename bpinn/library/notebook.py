"""A result as a notebook shows it."""

import io
from base64 import b64encode
from collections.abc import Sequence
from html import escape

from matplotlib.figure import Figure

from bpinn.library.plotting import draw
from bpinn.library.rows import Remark
from bpinn.library.view import View


def result_html(heading: str, view: View, level: float, warnings: Sequence[Remark]) -> str:
    draw(figure := Figure(), view, None, level)
    figure.savefig(png := io.BytesIO(), format="png", dpi=90)
    items = (f"<li><code>{escape(one.code)}</code>: {escape(one.message)}</li>" for one in warnings)
    return (
        f"<p><b>{escape(heading)}</b></p>"
        '<img alt="The measurement, the estimate, its uncertainty and the residual" '
        f'style="max-width: 100%" src="data:image/png;base64,{b64encode(png.getvalue()).decode()}">'
        f"<ul>{''.join(items)}</ul>"
    )
