"""Rapid presentation of aerial views, some with an aeroplane (Matran-Fernandez 2017)."""

from cbci_engine.tasks.aerial import aeroplanes, draw_scene
from cbci_engine.tasks.pasting import Paster
from cbci_engine.tasks.task import Generator, Task


class Aerial(Task):
    materials = ("targets", "backgrounds")

    def generator(self) -> Generator:
        planes = aeroplanes()[: self.profile.rsvp.pace[1]]
        return Paster("aerial", draw_scene, planes, rotates=True).generator(self.profile.images)
