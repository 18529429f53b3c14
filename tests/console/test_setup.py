"""Setup with devices and presentation software that it must be told about."""

import numpy as np

from cbci_engine.signals.stream import Channel, StreamSpec
from cbci_engine.storage.profiles import load_profile, saved_profiles
from tests.support.devices import unique


def test_unlabelled_channels_are_named_and_codes_are_heard_and_mapped(window, until, bench, rng):
    def signal(times):
        codes = np.where(times % 0.5 < 0.05, 0xFF0B, 0xFF00)
        return np.column_stack([rng.normal(0, 5, (len(times), 4)), codes])

    device = bench.add(
        StreamSpec(unique("amp"), "Data", 250, (Channel(""),) * 5, False, "1"), signal
    )
    setup = window.setup
    window.go(setup)
    member, card = setup.rows[0], setup.markers
    until(lambda: setup.search() or member.eeg.findText(str(device.source)) > 0)
    member.eeg.setCurrentText(str(device.source))
    assert member.details.isVisible() and "Name the channels" in member.details.summary.text()
    member.details.labels.setText("Fz, Cz, Cz, -, Codes")
    assert "both labelled Cz" in member.details.summary.text()
    member.details.labels.setText("Fz Cz Pz - Codes")
    member.details.trigger.setText("Codes")
    assert "3 of its 5 channels are electrodes: Fz, Cz, Pz" in member.details.summary.text()

    card.is_used.click()
    card.listen.click()
    until(lambda: card.heard.records)
    card.heard.selectRow(0)
    assert card.heard.texts(0)[1::2] == ["11", "Nothing"]
    card.meaning.setCurrentText("Answer no")
    card.meaning.setCurrentText("Image with a target")
    assert card.heard.texts(0)[3] == "Image with a target"
    card.fields["yes"].setText("left, 007")
    setup.save.click()
    profile = load_profile(*saved_profiles())
    assert (profile.markers.target, profile.markers.yes, profile.markers.no) == (
        (11,),
        ("left", "007"),
        (),
    )
    assert profile.members[0].eeg.labels == ("Fz", "Cz", "Pz", "-", "Codes")
