"""A result as a notebook shows it: sentences and a few tables, with no plot to wait for."""

from scdask.results.report import tables, wording
from scdask.results.report.markup import fill
from scdask.results.report.sweep_wording import of_sweep
from scdask.results.view import RunView, StudyView

_MOST_ROWS = 10


def render(studies: RunView) -> str:
    if studies.count == 1:
        study = StudyView(studies.tables)
        summary, shown = wording.of_study(study), [tables.estimates(study)] if study.fits else []
    else:
        summary = of_sweep(studies)
        shown = [tables.discoveries(studies), tables.leading(studies, _MOST_ROWS)]
        if studies.pools is not None:
            shown.insert(0, tables.pooled(studies, studies.pools, _MOST_ROWS))
        shown.append(tables.failures(studies))
    return fill(
        "notebook.html",
        summary=summary,
        of_run=wording.of_run(studies),
        tables=shown,
        main="summary",
    )
