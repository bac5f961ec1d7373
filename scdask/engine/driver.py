"""Carry out a plan: run what is left of it, keep each part as it comes, and finish the run."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from scdask._errors import InputError, RunError, byte_size, counted
from scdask._memory import available_memory
from scdask.analysis.pooled_effects import Pools
from scdask.analysis.run_tables import finish
from scdask.engine.data_delivery import arrange_delivery
from scdask.engine.job import Job
from scdask.engine.plan import Plan
from scdask.execution.graph import Graph
from scdask.execution.runner import Runner
from scdask.results.folder import FolderRun
from scdask.results.run import MemoryRun, Run

log = logging.getLogger("scdask")

OpenRunner = Callable[[], AbstractContextManager[Runner]]

_SMALL_BYTES = 1e8  # below this, asking the system for its free memory is not worth the time


def sweep_to_memory(plan: Plan, run: MemoryRun, pools: Pools | None, opened: OpenRunner) -> None:
    needed = 3 * plan.estimate.bytes_stored  # Arrow holds the keys unpacked
    if needed > _SMALL_BYTES and needed > available_memory():
        raise InputError(
            f"The results would take up to {byte_size(needed)} of memory, and "
            f"{byte_size(available_memory())} is free. Store them with --out, or study fewer "
            "products with --only."
        )
    with opened() as runner:
        require_room(plan, runner)
        _run_remaining(plan, run, runner)
    finish(plan, run, pools)


def sweep_to_folder(plan: Plan, run: FolderRun, pools: Pools | None, opened: OpenRunner) -> None:
    if run.whole:
        log.info("The run in %s is already finished.", run.folder)
        for warning in run.manifest.warnings:
            log.warning("%s", warning)
        return
    if run.n_finished:
        total = counted(run.manifest.n_studies, "study")
        log.info("Resuming %s: %s of %s are done.", run.folder, f"{run.n_finished:,}", total)
    try:
        if run.n_finished < run.manifest.n_studies:
            with opened() as runner:
                require_room(plan, runner)
                run.begin()
                _run_remaining(plan, run, runner)
        finish(plan, run, pools)
    except InputError:
        run.abandon()
        raise
    except (RunError, OSError, KeyboardInterrupt) as error:
        if run.n_finished:
            error.add_note(f"Finished work is kept in {run.folder}; the same command resumes it.")
        raise


def require_room(plan: Plan, runner: Runner) -> None:
    needed = plan.estimate.memory_per_task
    if needed > _SMALL_BYTES and needed > (room := runner.memory_per_task()):
        raise InputError(
            f"One task would need about {byte_size(needed)} of memory, and there is room for "
            f"{byte_size(room)}. Bound the work with --max-donors, --max-placebos or --fit-start, "
            "or use fewer or larger workers."
        )


def _run_remaining(plan: Plan, run: Run, runner: Runner) -> None:
    delivery = arrange_delivery(plan.panel, runner, prices=plan.rules.steady_prices)
    batches = list(plan.batches(run.parts(), sends_data=delivery.sends_data))

    def graphs() -> Iterator[Graph]:
        for batch in batches:
            campaigns = list(plan.schedule.campaigns(batch.studies))
            panel = delivery.panel_for(campaigns)
            job = Job(panel, campaigns, plan.rules, plan.analysis, isinstance(run, FolderRun))
            yield job.graph(batch.blocks)

    total = sum(batch.n_tasks for batch in batches)
    for position, part in runner.compute(graphs(), label="Fitting", total=total):
        run.add_part(batches[position].studies, part)
