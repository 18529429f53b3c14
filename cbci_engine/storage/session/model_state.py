"""What a log says about the models that weigh votes."""

from cbci_engine import events


class ModelState:
    def __init__(self) -> None:
        self.reports: dict[str, events.MemberReport] = {}
        self.files: dict[str, str] = {}  # each member's, within the session's folder
        self.learnt: events.LearntFromAgreement | None = None

    def apply(self, event: events.Event) -> None:
        match event:
            case events.ModelsTrained():
                self.reports |= {report.member: report for report in event.reports}
            case events.ModelAdopted():
                self.files[event.member] = event.file
                self.reports[event.member] = event.report
            case events.CalibrationDiscarded():
                self.files.pop(event.member, None)
                self.reports.pop(event.member, None)
            case events.Erased():
                self.files.pop(event.member, None)
            case events.LearntFromAgreement():
                self.learnt = event
