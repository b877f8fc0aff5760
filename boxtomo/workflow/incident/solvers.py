"""The outside solvers, by their names in `outside.solver`."""

from boxtomo.execution.tasks import Task
from boxtomo.workflow.incident.external import AddedMirrors
from boxtomo.workflow.incident.field import IncidentField, ModeSum
from boxtomo.workflow.incident.specfem import Specfem
from boxtomo.workflow.study import OpenStudy

OUTSIDE_SOLVERS: dict[str, type[IncidentField]] = {"modes": ModeSum, "specfem": Specfem, "external": AddedMirrors}


def incident_field(study: OpenStudy) -> IncidentField:
    return OUTSIDE_SOLVERS[study.config.outside.solver](study)


def mirror_task(study: OpenStudy, task: Task) -> None:
    for name in task.results:
        incident_field(study).record(study.run_of(name))
