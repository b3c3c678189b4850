from rrq.registry import Registry
from rrq.runner_settings import PythonRunnerSettings

from work import HANDLERS


def adapt(work):
    async def handler(request):
        context = request.context
        job = {
            "id": context.job_id,
            "attempt": context.attempt,
            "queue": context.queue_name,
            "trace": context.trace_context,
        }
        return await work(job, **request.params)

    return handler


registry = Registry()
for work in HANDLERS:
    registry.register(work.__name__, adapt(work))

settings = PythonRunnerSettings(registry=registry)
