"""The least that Prefect and Ray can be asked to do: one flow, one task, one Ray task.

`waiting` runs this with the switches that keep both from calling outside the machine.
"""

import ray
from prefect import flow, task


@task
def stage():
    return ray.get(ray.remote(lambda: 1).remote())


@flow
def bare():
    return stage()


if __name__ == "__main__":
    ray.init(include_dashboard=False)
    bare()
    ray.shutdown()
