"""The pictures that show analysts, in their instructions, what to look for."""

import io
from collections.abc import Sequence

from PIL import Image, ImageDraw, ImageFont, ImageOps

from cbci_engine.tasks.checks import in_fixed_order
from cbci_engine.tasks.items import Item

_EACH, _SIDE, _GAP, _CAPTION = 2, 400, 16, 52
_FEWEST_TO_SPARE = 12  # of a kind; a smaller folder is all needed for calibration


def spare_examples(labelled: Sequence[Item]) -> list[Item]:
    """The same every day. Nobody may then be calibrated or checked on them."""
    kinds = [in_fixed_order([i for i in labelled if i.truth == truth]) for truth in ("yes", "no")]
    if min(map(len, kinds)) < _FEWEST_TO_SPARE:
        return []
    return [item for kind in kinds for item in kind[-_EACH:]]


def example_sheet(examples: Sequence[Item]) -> bytes:
    """Up to four side by side, each under its answer. A JPEG, as it goes with each heartbeat."""
    others = [item for item in examples if item.truth == "no"][:_EACH]
    targets = [item for item in examples if item.truth != "no"][: 2 * _EACH - len(others)]
    if not targets:
        return b""
    pictures = [ImageOps.contain(i.draw().convert("RGB"), (_SIDE, _SIDE)) for i in targets + others]
    height = _CAPTION + max(each.height for each in pictures)
    sheet = Image.new("RGB", (len(pictures) * (_SIDE + _GAP) - _GAP, height))
    canvas, font = ImageDraw.Draw(sheet), ImageFont.load_default(34)
    for place, picture in enumerate(pictures):
        left = place * (_SIDE + _GAP) + (_SIDE - picture.width) // 2
        word, colour = ("Yes", "#f2a93b") if place < len(targets) else ("No", "#6cb8f0")
        canvas.text((left + picture.width // 2, _CAPTION // 2), word, colour, font, "mm")
        sheet.paste(picture, (left, _CAPTION))
        canvas.rectangle(
            (left, _CAPTION, left + picture.width - 1, _CAPTION + picture.height - 1),
            outline=colour,
            width=2,
        )
    sheet.save(buffer := io.BytesIO(), "JPEG", quality=85)
    return buffer.getvalue()
