import sys

from cbci_engine.storage.items import find_items
from cbci_engine.storage.profiles import bundled_profiles, load_profile
from cbci_engine.tasks import catalogue

DOTS = """
from PIL import Image

from cbci_engine.tasks.items import Item
from cbci_engine.tasks.task import Task


class Dots(Task):
    def generator(self):
        def make(truth, rng):
            return Item(f"dots-{rng.integers(10**9)}", truth, lambda: Image.new("L", (9, 9)))

        return make
"""


def test_a_task_is_one_file_and_one_profile(tmp_path, monkeypatch, request):
    monkeypatch.setattr(catalogue, "__path__", [*catalogue.__path__, str(tmp_path)])
    request.addfinalizer(lambda: sys.modules.pop(f"{catalogue.__name__}.dots", None))
    (tmp_path / "dots.py").write_text(DOTS)
    (path := tmp_path / "dots.toml").write_text('[task]\nkind = "dots"\ngenerated_items = 7')
    items = find_items(load_profile(path), "triage", 0).items
    assert [item.name[:4] for item in items] == ["dots"] * 7


def test_every_task_has_a_bundled_profile():
    kinds = {load_profile(path).task.kind for path in bundled_profiles()}
    assert kinds == set(catalogue.task_kinds())
