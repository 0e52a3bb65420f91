"""All that a worker offers, whether it is in this process or behind a connection."""

from collections.abc import Callable
from typing import NamedTuple

import trio

from ejnode.driver.node import Driver
from ejnode.driver.tcp.node import TcpDriver
from ejnode.driver.virtual.node import VirtualDriver
from ejnode.driver.virtual.simulation import current_simulation
from ejnode.programs.user_code import UserCode
from launcher.rpc.client import Client
from launcher.workers.message_service import MessageService
from launcher.workers.node_host import NodeHost
from launcher.workers.rpc_types import WorkerEvent, WorkerSettings
from launcher.workers.traffic_service import TrafficService


class Services(NamedTuple):
    host: NodeHost
    messages: MessageService
    traffic: TrafficService


def local_services(
    settings: WorkerSettings,
    address: str,
    nursery: trio.Nursery,
    emit: Callable[[WorkerEvent], None],
    code: UserCode,
) -> Services:
    host = NodeHost(
        settings,
        _driver(settings, address, nursery),
        code,
        nursery,
        emit,
    )
    return Services(host, MessageService(host), TrafficService(host, nursery))


def remote_services(client: Client) -> Services:
    return Services(client.proxy(NodeHost), client.proxy(MessageService), client.proxy(TrafficService))


def _driver(settings: WorkerSettings, address: str, nursery: trio.Nursery) -> Driver:
    simulation = current_simulation()
    if simulation is None:
        return TcpDriver(address, settings.secret, settings.encrypt, nursery)
    driver = VirtualDriver(simulation.event_queue)
    nursery.start_soon(driver.run)
    return driver
