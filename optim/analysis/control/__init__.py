"""Shrinking and receding horizon control (§5.2, §7.4): plan on a forecast, pay one period, repeat.

The network's new liabilities and inflows are what really happens. The controller learns each in
its period. Outflows are commitments, known from the start: nobody could pay an unforeseen one.
"""

from optim.analysis.control.controller import Controller
from optim.analysis.control.forecasts import (
    Forecast,
    Outlook,
    SuppliedForecast,
    mean_forecast,
    zero_forecast,
)

__all__ = [
    "Controller",
    "Forecast",
    "Outlook",
    "SuppliedForecast",
    "mean_forecast",
    "zero_forecast",
]
