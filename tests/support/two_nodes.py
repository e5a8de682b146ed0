"""Runs a Ray cluster of two one-CPU nodes on loopback until it is killed.

It prints the cluster's address and the process id of the second node's raylet. `ray start` is no
use here: for a second node it looks up the route to a public address.
"""

import os
import signal
from pathlib import Path

ADDRESSES = ("127.0.0.1", "127.0.0.2")

if __name__ == "__main__":
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    with (Path.home() / "ray_bootstrap_config.yaml").open("x") as marker:
        marker.write("{}")
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    cluster.add_node(node_ip_address=ADDRESSES[0], include_dashboard=False)
    second = cluster.add_node(node_ip_address=ADDRESSES[1])
    print("ready", cluster.address, second.all_processes["raylet"][0].process.pid, flush=True)
    signal.pause()
