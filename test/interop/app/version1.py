from rrq.executor_settings import PythonExecutorSettings
from rrq.registry import JobRegistry

from work import HANDLERS


def adapt(work):
    async def handler(context, *args, **kwargs):
        job = {
            "id": context["job_id"],
            "attempt": context["job_try"],
            "queue": context["queue_name"],
            "trace": context["trace_context"],
        }
        return await work(job, *args, **kwargs)

    return handler


registry = JobRegistry()
for work in HANDLERS:
    registry.register(work.__name__, adapt(work))

# The executor makes a Redis client for handlers that add jobs. These add none, so it never connects.
settings = PythonExecutorSettings(job_registry=registry)
