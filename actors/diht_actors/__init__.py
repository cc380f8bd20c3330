"""Actors that run unchanged over TCP and in a seeded simulator. See docs/actors.md."""

from diht_actors.actor import Actor, ActorError
from diht_actors.control.controller import Controller
from diht_actors.member.member import Member
from diht_actors.runtime.node import Node
from diht_actors.runtime.simulation import Simulation
from diht_actors.runtime.tcp import TcpNetwork
from diht_transport import Message, PeerError

__all__ = [
    "Actor",
    "ActorError",
    "Controller",
    "Member",
    "Message",
    "Node",
    "PeerError",
    "Simulation",
    "TcpNetwork",
]
