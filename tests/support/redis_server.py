"""A Redis of the test's own, on loopback."""

import json
import signal
import socket
import subprocess
import time

from tests.support.free_diameter import free_port
from tests.support.outside import program


class RedisServer:
    def __init__(self, folder, *options):
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        usual = f"--port {self.port} --bind 127.0.0.1 --dir {folder} --logfile redis.log".split()
        self._command = [program("redis-server"), *usual, "--save", "", *options]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.kill()

    def start(self):
        self.process, deadline = subprocess.Popen(self._command), time.monotonic() + 10
        while True:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            assert self.process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.005)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def ask(self, *command):
        from redis import Redis

        with Redis(port=self.port, host="127.0.0.1", decode_responses=True) as client:
            return client.execute_command(*command)

    def load(self, path):
        """A JSON file with the fields of each hash, and the scores of corenet:changed."""
        for key, fields in json.loads(path.read_text()).items():
            for field, value in fields.items():
                self.ask(*(("ZADD", key, value, field) if key == "corenet:changed" else ("HSET", key, field, value)))
