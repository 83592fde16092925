"""The figure of an exact search, in which the best answer and the bound close in on each other."""

import numpy as np

from smoothsdp.result import SearchSample
from smoothsdp_service.pages.drawing import Chart
from smoothsdp_service.pages.figures import Figure


def closing(history: list[SearchSample]) -> Figure | None:
    if not history:
        return None
    seconds, values, bounds = np.array([[s.seconds, s.value, s.bound] for s in history]).T
    chart = Chart("Search", np.r_[0, seconds], np.r_[values, bounds], "seconds")
    for line, style in ((bounds, "two"), (values, "one")):
        # In steps, since nothing better was known between two samples.
        chart.line(np.repeat(seconds, 2)[1:], np.repeat(line, 2)[:-1], style)
        chart.dots(seconds[-1:], line[-1:], style)
    caption = (
        "The best answer's value (blue) and the proven bound (orange). The optimum is between."
    )
    return Figure("Best answer and bound", caption, chart.markup())
