from scdask.results.text import to_frame


class PromotionResult:
    def __init__(self, run):
        self.campaigns, self.totals = (
            to_frame(run.read_whole(t).select(run.schema.tables[t].public))
            for t in ("campaigns", "totals")
        )
