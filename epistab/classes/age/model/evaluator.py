"""All that a formula may hold in a model with age, or in a claim about one."""

from epistab.classes.age.model.demography import DemographicExpressions
from epistab.classes.age.model.schedules import ScheduleExpressions


class AgeEvaluator(ScheduleExpressions, DemographicExpressions):
    """Call ``set_age`` before the first formula."""
