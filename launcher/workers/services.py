"""All that a worker offers, whether it is in this process or behind a connection."""

from collections.abc import Callable
from typing import NamedTuple

import trio

from ejnode.driver.loading import Loader
from ejnode.driver.node import Driver
from ejnode.driver.program import Main
from ejnode.driver.tcp.node import TcpDriver
from ejnode.driver.virtual.node import VirtualDriver
from ejnode.driver.virtual.simulation import current_simulation
from launcher.rpc.client import Client
from launcher.workers.host import Host
from launcher.workers.orders import News, Plan
from launcher.workers.post import Post
from launcher.workers.traffic import Traffic


class Services(NamedTuple):
    host: Host
    post: Post
    traffic: Traffic


def local_services(
    plan: Plan, address: str, nursery: trio.Nursery, tell: Callable[[News], None], main: Main | None = None
) -> Services:
    host = Host(plan, _driver(plan, address, nursery), Loader(plan.program) if plan.program else main, nursery, tell)
    return Services(host, Post(host), Traffic(host, nursery))


def remote_services(client: Client) -> Services:
    return Services(client.proxy(Host), client.proxy(Post), client.proxy(Traffic))


def _driver(plan: Plan, address: str, nursery: trio.Nursery) -> Driver:
    simulation = current_simulation()
    if simulation is None:
        return TcpDriver(address, plan.secret, plan.encrypt, nursery)
    driver = VirtualDriver(simulation.agenda)
    nursery.start_soon(driver.run)
    return driver
