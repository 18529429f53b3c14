"""A real station in the test's own process."""

from cbci_engine.protocol.link import StationLink
from console.station.station import Station


def seat(lab, qapp, operator):
    station = Station(StationLink(operator.ticket, "a"))
    lab.callback(station.close)
    station.surface.window.resize(640, 480)
    station.surface.window.show()
    engine_tick = operator.tick
    operator.tick = lambda: (engine_tick(), qapp.processEvents())
    return station
