"""The yardstick: python-diameter's own Node, answering each DER with a DEA that holds a constant."""

import json
import logging
import signal
import socket
from pathlib import Path
from typing import Any

import click
from diameter.node import Node
from diameter.node.application import Application, SimpleThreadingApplication

REALM = "example.net"
_SWM, _MULTI_ROUND_AUTH = 16777264, 1001


def _answer(application: Any, request: Any) -> Any:
    answer = application.generate_answer(request, _MULTI_ROUND_AUTH)
    answer.auth_request_type, answer.eap_payload = request.auth_request_type, bytes(68)
    return answer


class _Direct(Application):  # type: ignore[misc]
    def handle_request(self, message: Any) -> None:
        self.send_answer(_answer(self, message))


@click.command()
@click.option("--threads", is_flag=True, help="A thread for each request, as in the library's examples.")
@click.option("--ready-file", type=Path, required=True)
def main(threads: bool, ready_file: Path) -> None:
    logging.disable()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    node = Node(f"aaa.{REALM}", REALM, ["127.0.0.1"], port)
    application = (
        SimpleThreadingApplication(_SWM, is_auth_application=True, request_handler=_answer)
        if threads
        else _Direct(_SWM, is_auth_application=True)
    )
    node.add_application(application, [node.add_peer(f"aaa://reference-epdg.{REALM}", REALM)])
    node.start()
    endpoint = {"host": "127.0.0.1", "port": port, "realm": REALM}
    partial = ready_file.with_suffix(".partial")
    partial.write_text(json.dumps({"endpoints": {"aaa": endpoint, "pgw": endpoint}}))
    partial.replace(ready_file)
    signal.pause()


if __name__ == "__main__":
    main()
