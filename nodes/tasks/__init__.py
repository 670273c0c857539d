"""What differs between answering a question and reading a schema's fields."""

from ...records import Run
from ...settings import RunSettings
from .base import Task
from .fields import FieldsTask
from .question import QuestionTask


def task_of(run: Run, settings: RunSettings) -> Task:
    return (FieldsTask if "answer_schema" in run else QuestionTask)(run, settings)
