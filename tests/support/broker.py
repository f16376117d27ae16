"""A real mosquitto on loopback, and a client that listens to it."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from support.processes import free_port, wait_until

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")


class Broker:
    def __init__(self, folder):
        self.folder, self.port, self.process = folder, free_port(), None
        self.address = f"127.0.0.1:{self.port}"
        self._clients = []

    def start(self, extra="allow_anonymous true", remembers=True):
        (self.folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{extra}\nmax_queued_messages 100000\n"
            f"persistence {str(remembers).lower()}\npersistence_location {self.folder}/\n"
        )
        self.process = subprocess.Popen([MOSQUITTO, "-c", self.folder / "mosquitto.conf"], stderr=subprocess.DEVNULL)
        wait_until(self._is_listening, "the broker")

    def _is_listening(self):
        assert self.process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()

    def client(self, name="", listens_to="mpn-edge/#"):
        """With a name, the broker keeps its messages while it is away. They gather in `.received`."""
        client = Client(CallbackAPIVersion.VERSION2, client_id=name, clean_session=not name)
        client.received, subscribed = [], []
        client.on_message = lambda _c, _d, message: client.received.append((message.topic, json.loads(message.payload)))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", self.port)
        client.subscribe(listens_to, qos=1)
        client.loop_start()
        wait_until(lambda: subscribed, "the subscription")
        self._clients.append(client)
        return client

    def close(self):
        for client in self._clients:
            client.disconnect()
        self.stop()


def payloads(client, kind):
    return [payload for topic, payload in list(client.received) if topic.endswith(f"/{kind}")]
