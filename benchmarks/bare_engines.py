"""The least that Prefect can be asked to do: one flow of one task. With `--ray`, one Ray task too.

`waiting` runs this with the switches that keep both from calling outside the machine.
"""

import sys

from prefect import flow, task

ON_RAY = "--ray" in sys.argv
if ON_RAY:
    import ray


@task
def stage():
    return ray.get(ray.remote(lambda: 1).remote()) if ON_RAY else 1


@flow
def bare():
    return stage()


if __name__ == "__main__":
    if ON_RAY:
        ray.init(include_dashboard=False)
    bare()
    if ON_RAY:
        ray.shutdown()
