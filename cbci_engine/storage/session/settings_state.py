"""What an operator has set since the session began, in place of what its profile says."""

from msgspec.structs import replace

from cbci_engine import events
from cbci_engine.profile import Decision, Network, Profile


class SettingsState:
    def __init__(self) -> None:
        self.stakes: events.StakesSet | None = None
        self._effort: events.EffortSet | None = None
        self._team: events.TeamChanged | None = None
        self.folder: events.FolderChosen | None = None

    def apply(self, event: events.Event) -> None:
        match event:
            case events.StakesSet():
                self.stakes = event
            case events.EffortSet():
                self._effort = event
            case events.TeamChanged():
                self._team = event
            case events.FolderChosen():
                self.folder = event

    def decision(self, profile: Profile) -> Decision:
        settings = profile.decision
        if stakes := self.stakes:
            settings = replace(
                settings, target_share=stakes.target_share, miss_cost=stakes.miss_cost
            )
        if effort := self._effort:
            settings = replace(settings, looks=effort.looks, sure=effort.sure)
        return settings

    def applied_to(self, profile: Profile) -> Profile:
        """The profile as it is in force."""
        profile = replace(profile, decision=self.decision(profile))
        if team := self._team:
            profile = replace(profile, members=team.members, network=Network(peers=team.peers))
        if chosen := self.folder:
            images = replace(profile.images, folder=chosen.folder, truth=chosen.truth)
            profile = replace(profile, images=images)
        return profile


SettingEvent = events.StakesSet | events.EffortSet | events.TeamChanged | events.FolderChosen
